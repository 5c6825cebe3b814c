# @package _global_
# A resumable sweep of every technique on every table of the suite. A list such as `method=mse,paris` narrows it.
defaults:
  - override /data: suite

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/benchmark
  sweeper:
    params:
      fold: 1,2
      data.name: abalone,algae,available_power,california,concrete,cpu_small,delta_ailerons,delta_elevators,elevators,forest_fires,fuel_consumption,heat,house_16h,machine_cpu,max_torque,mortgage,sulfur,wine_quality
      method: mse,paris,paris_paper,random_pruning,recalibrated,denseweight,lds,focal,huber,balanced_mse,ranksim,conr,fds,smogn,oversample,undersample,gaussian_noise,wercs
