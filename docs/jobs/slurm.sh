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
# Open MPI aborts under an srun without PMIx, which is seldom the default and may be missing.
launcher=srun
if [ -z "${SLURM_MPI_TYPE:-}" ] && mpiexec --version 2>&1 | grep -Eq 'Open ?(MPI|RTE)'; then
    if srun --mpi=pmix true 2>/dev/null; then
        export SLURM_MPI_TYPE=pmix
    else
        launcher=mpiexec
    fi
fi

$launcher "$python" -m surfsnes "${1:?name the case file}" --restart --wall-time "$seconds" \
    --set output.pieces=false
status=$?
if [ "$status" = 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
