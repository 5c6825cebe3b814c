_target_: paris_lightning.spaceweather.inputs.Inputs
history: 7 # hours
horizon: ${horizon}
physical: false # add coupling functions, pressure and the memory of the ring current
memory: 600 # hours: the slowest of those decaying averages
estimate_gaps: false # estimate missing speed and density from the field, instead of holding the last value
past_dst: false
