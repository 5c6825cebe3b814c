_target_: paris_lightning.baselines.reference.OBrien
