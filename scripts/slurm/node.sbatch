#!/usr/bin/env bash
# A sweep on the cores of one node. If the job is pre-empted, Slurm queues it again and it resumes.
#
#     sbatch node.sbatch sweep rbc --grid eta=1:10:1000 --welfare V c --out runs/eta
#
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

unset OMP_NUM_THREADS  # many sites set it to 1, which would leave one worker
exec ergodica "$@"     # exec, so that Slurm's SIGTERM reaches it
