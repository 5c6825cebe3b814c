# The ring current model of O'Brien and McPherron (2000), for storms. Nothing is fitted.
_target_: paris_lightning.spaceweather.reference.OBrien
