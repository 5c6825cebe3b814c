# The last known value of Dst, for storms.
_target_: paris_lightning.spaceweather.reference.Persistence
