# Real geomagnetic storms, from NASA's hourly OMNI data.
_target_: paris_lightning.spaceweather.sources.Omni
path: null # A file or a folder of OMNI data. Without it, the files are downloaded once.
first_year: 1998 # The first year to use. Before 1995, most hours have no measurements of the solar wind.
last_year: 2018 # The last year to use. Every year in the range must have data.
url: "https://spdf.gsfc.nasa.gov/pub/data/omni/low_res_omni/omni2_{year}.dat" # Where the files are downloaded from. `{year}` stands for the year.
timeout: 60 # How many seconds to wait for each file.
retries: 3 # How often a failed download is tried again.
storms: 100 # How many of the strongest storms are used. It must be at least 22.
val_to_train: 0.0 # The share of the validation storms that are used for training instead.
every_hour: false # Also train on the hours between the storms, except within 72 hours of a validation or test storm.
inputs: ${inputs}
