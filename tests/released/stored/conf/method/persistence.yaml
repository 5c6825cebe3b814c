_target_: paris_lightning.baselines.reference.Persistence
