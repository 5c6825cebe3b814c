_target_: paris_lightning.spaceweather.inputs.Inputs
history: 7 # hours
