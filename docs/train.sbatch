#!/bin/bash
# Two nodes of four GPUs. Submit with: sbatch docs/train.sbatch data=files data.reference=... run_dir=runs/unit
#SBATCH --job-name=climbridge
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

srun python train.py trainer=ddp trainer.precision=bfloat16 "$@"
status=$?

# 138 means that training saved on the warning signal (128 + USR1). The same command resumes it.
if [ "$status" -eq 138 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
