# @package _global_
# For all three commands.

# Modules of your own to import first, by name or by the path of a .py file: networks, losses, models or scores.
imports: []
# A folder for the temporary files of large jobs. By default they are beside the output.
scratch: null
# A cluster to work on.
dask:
  # The address of a dask.distributed scheduler, whose workers must see the same file system.
  scheduler: null
  # Without a scheduler, the number of worker processes to start on this machine.
  workers: 0

hydra:
  run: {dir: .}
  output_subdir: null
  job: {chdir: false}
