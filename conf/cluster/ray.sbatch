#!/bin/bash
# One sweep on a Ray cluster of the job's nodes. It needs: pip install '.[cluster]'
#   sbatch --nodes=4 conf/cluster/ray.sbatch +exp=paper out=results/paper
# Other users of these nodes can reach Ray's ports, so the job makes a token that only it knows.
#SBATCH --job-name=offce
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00

set -euo pipefail

python=${OFFCE_PYTHON:-python}
ray=("$python" -m ray.scripts.scripts)
head=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | head -n 1)
address=$head:$((20000 + SLURM_JOB_ID % 10000)) # so that jobs on one node do not clash

RAY_AUTH_TOKEN=$("$python" -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 OMP_NUM_THREADS=1
export PYTHONPATH=$PWD${PYTHONPATH:+:$PYTHONPATH} # for modules of your own

srun --overlap --nodes=1 --ntasks=1 --nodelist="$head" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    "${ray[@]}" start --block --head --port="${address#*:}" --include-dashboard=false --num-cpus="$SLURM_CPUS_PER_TASK" &
for _ in $(seq 60); do
    "${ray[@]}" health-check --address="$address" >/dev/null 2>&1 && break
    sleep 2
done

if ((SLURM_JOB_NUM_NODES > 1)); then
    others=$((SLURM_JOB_NUM_NODES - 1))
    srun --overlap --nodes=$others --ntasks=$others --exclude="$head" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        "${ray[@]}" start --block --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" &
fi

# Runs begin at once, and nodes take their share as they join. SLURM ends Ray when this ends.
"$python" -m sweeps.run "$@" ray=cluster "ray.address=$address"
