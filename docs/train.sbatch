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

# The warning signal goes to srun's tasks and not to this script, and srun returns their highest exit code.
# The tasks end each other after a failure. If SLURM did so, it would kill the one that still saves or scores.
srun --kill-on-bad-exit=0 --wait=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    python train.py trainer=ddp trainer.precision=bfloat16 "$@"
status=$?

# 138 means that the tasks stopped on the warning signal (128 + USR1). The same command resumes them.
# The limit ends a job that gets nowhere, as when its preparation takes longer than --time.
if [ "$status" -eq 138 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
    if [ -n "$SLURM_ARRAY_JOB_ID" ]; then
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"  # one task's number names the whole array
    else
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
