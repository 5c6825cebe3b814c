# @package _global_
# Every technique on every table of the suite. The same command again does only the jobs that are missing.
# A list on the command line, such as method=mse,paris or fold=1,2,3,4,5, replaces the one here.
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
