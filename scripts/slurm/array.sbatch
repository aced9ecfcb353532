#!/usr/bin/env bash
# A sweep or a long simulation as a job array, with one shard for each task. submit.sh shows the whole chain.
#
#     sbatch --array=1-20 array.sbatch sweep rbc --points sets.csv --welfare V c --out runs/sets
#
# To repeat only some tasks, say how many shards there were: SHARDS=20 sbatch --array=3,17 array.sbatch ...
#
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

unset OMP_NUM_THREADS  # many sites set it to 1, which would leave one worker
exec ergodica "$@" --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}"
