# A GPU if there is one.
device: auto  # auto, cpu or cuda
distributed: false  # join the tasks that srun started; under torchrun this happens anyway
max_steps: null  # by default the model's `steps`
precision: float32  # or bfloat16, for mixed precision; losses stay in float32
accumulate: 1  # batches for each step, in each process
compile: false  # use torch.compile
threads: null  # CPU threads for torch; by default its own choice
validate_every: null  # steps; by default a share of the run
checkpoint_every: null  # steps; by default at each validation
log_every: 25  # steps between the losses in TensorBoard
