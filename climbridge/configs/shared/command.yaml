# @package _global_
# For all three commands.
scratch: null  # folder for the temporary files of large jobs; by default, beside the output
dask:
  scheduler: null  # address of a dask.distributed scheduler, whose workers must see the same file system
  workers: 0  # or the number of worker processes to start on this machine

hydra:
  run: {dir: .}
  output_subdir: null
  job: {chdir: false}
