#!/usr/bin/env bash
# qsub -v CASE=CASE.toml pbs.sh, from the folder that holds this script
#PBS -N surfsnes
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=04:00:00
#PBS -j oe
#PBS -V

cd "$PBS_O_WORKDIR" || exit 1
python=${SURFSNES_PYTHON:-.venv/bin/python}
# Five minutes under the job's limit.
seconds=${SURFSNES_SECONDS:-14100}

mpiexec "$python" -m surfsnes "${CASE:?name the case file}" --restart --wall-time "$seconds" \
    --set output.pieces=false
status=$?
if [ "$status" = 75 ]; then
    exec qsub -v "CASE=$CASE" pbs.sh
fi
exit "$status"
