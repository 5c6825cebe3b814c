# hydra/launcher=slurm: submitit_slurm, sized for one fold of the storm benchmark in each job.
defaults: [submitit_slurm, _self_]

name: paris
partition: null # the cluster's default
account: null
cpus_per_task: 1 # also each job's threads
mem_gb: 4
timeout_min: 60
array_parallelism: 100 # jobs at once
