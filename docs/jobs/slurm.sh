#!/usr/bin/env bash
# sbatch slurm.sh CASE.toml
#SBATCH --job-name=surfsnes
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

python=${SURFSNES_PYTHON:-.venv/bin/python}
# Five minutes under the job's limit.
seconds=${SURFSNES_SECONDS:-14100}
# Many sites' srun starts no process manager by default, and Open MPI then aborts.
if [ -z "${SLURM_MPI_TYPE:-}" ] && "$python" -c '
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
raise SystemExit(MPI.get_vendor()[0] != "Open MPI")'; then
    export SLURM_MPI_TYPE=pmix
fi

srun "$python" -m surfsnes "${1:?name the case file}" --restart --wall-time "$seconds"
status=$?
if [ "$status" = 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
