# One process a device, started by torchrun or srun.

defaults: [auto, _self_]

# Join the tasks that srun started. Under torchrun this happens anyway.
distributed: true
