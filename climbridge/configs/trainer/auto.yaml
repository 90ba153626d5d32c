# A GPU if there is one.

# `cpu`, `cuda`, or `auto` for a GPU if there is one.
device: auto
# Join the tasks that srun started. Under torchrun this happens anyway.
distributed: false
# The steps of training. By default they are the model's `steps`.
max_steps: null
# `float32`, or `bfloat16` for mixed precision. Losses stay in float32.
precision: float32
# The batches of each step, in each process.
accumulate: 1
# Use torch.compile.
compile: false
# The CPU threads of torch. By default it chooses.
threads: null
# The steps between validations. By default it is a share of all steps.
validate_every: null
# The steps between checkpoints. By default there is one at each validation.
checkpoint_every: null
# The steps between the losses in TensorBoard.
log_every: 25
