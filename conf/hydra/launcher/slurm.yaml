# Hydra's `submitit_slurm`, sized for one fold of the storm benchmark in each job. It needs the `sweeps` extra.
defaults: [submitit_slurm, _self_]

name: paris # The name of the job array.
partition: null # The partition. Without it, the cluster's default is used.
account: null # The account to charge.
cpus_per_task: 1 # The cores of each job, which are also its threads.
mem_gb: 4 # The memory of each job, in GB.
timeout_min: 60 # The time limit of each job, in minutes.
array_parallelism: 100 # How many jobs run at once.
