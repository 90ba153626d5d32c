# One GPU a job. Add hydra.launcher.partition=... and whatever else your cluster asks for.
defaults: [submitit_slurm, _self_]

gpus_per_node: 1
cpus_per_task: 8
mem_gb: 32
timeout_min: 240
signal_delay_s: 120  # the warning before the time limit, on which training saves and is requeued
max_num_timeout: 20
array_parallelism: 16
