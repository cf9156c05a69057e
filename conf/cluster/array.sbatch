#!/bin/bash
# One sweep as a job array. Each task does a shard, with a Ray of its own on the cores that it was given.
#   job=$(sbatch --parsable conf/cluster/array.sbatch +exp=paper out=results/paper)
#   sbatch --dependency=afterany:$job --wrap 'python -m analysis results/paper'
# The folder must be on a disk that all nodes share. To finish what was cut off, submit the same again.
#SBATCH --job-name=offce
#SBATCH --array=1-20
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00

set -euo pipefail

# The array must run from 1 to the number of shards. To redo only some, give that number as OFFCE_SHARDS.
exec "${OFFCE_PYTHON:-python}" -m sweeps.run "$@" "shard=$SLURM_ARRAY_TASK_ID/${OFFCE_SHARDS:-$SLURM_ARRAY_TASK_MAX}"
