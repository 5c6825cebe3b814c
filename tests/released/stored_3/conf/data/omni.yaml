_target_: paris_lightning.spaceweather.sources.Omni
path: null # a folder of omni2_YYYY.dat(.gz), or one file; null downloads them once
first_year: 1998
last_year: 2018
url: "https://spdf.gsfc.nasa.gov/pub/data/omni/low_res_omni/omni2_{year}.dat"
timeout: 60 # seconds
retries: 3
storms: 100
val_to_train: 0.0 # the share of the validation storms that train instead
every_hour: false # also train on the hours between the storms, but not near one that is held out
inputs: ${inputs}
