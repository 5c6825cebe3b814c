# The paper's inputs: the solar wind of the last hours, the dipole tilt and the time of year.
_target_: paris_lightning.spaceweather.inputs.Inputs
history: 7 # How many hours of input a forecast reads.
horizon: ${horizon}
physical: false # Add coupling functions, the pressure, and decaying averages that stand for the ring current.
memory: 600 # The time constant of the slowest of those averages, in hours.
estimate_gaps: false # Estimate a missing speed or density from the magnetic field, instead of holding the last value.
past_dst: false # Use past Dst as an input.
