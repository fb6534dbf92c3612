#!/bin/bash
# One job over many nodes:  sbatch mpi.sbatch FCIDUMP [more options of `diagmc run`]
# Submit it again to resume. SLURM's SIGTERM at the time limit or on preemption saves the run.
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -eu

# Each rank holds its own integrals, so use one rank on a node and threads inside it.
# --max-time leaves half an hour for the set-up and the report.
srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    diagmc run --order 6 --target-error 1e-5 --max-time 12600 \
    --threads "$SLURM_CPUS_PER_TASK" --memory 60GB --checkpoint run.chk "$@"
