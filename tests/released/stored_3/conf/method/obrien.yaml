_target_: paris_lightning.spaceweather.reference.OBrien
