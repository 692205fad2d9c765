#!/bin/bash
# UNTRIED: this sample has not run on a cluster. Adapt the resources and the modules.
#SBATCH --job-name=hdg-burgers
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=02:00:00
# Five minutes before the limit, SIGTERM makes the run write a checkpoint and stop.
#SBATCH --signal=TERM@300

set -eu
module load fenics-dolfinx/0.11
source "$HOME/venvs/hdg-burgers/bin/activate"
export HDG_BURGERS_CACHE="$HOME/.cache/hdg_burgers"

srun hdg-burgers doctor
# With no checkpoint yet, --restart starts from the beginning: submit the same script to go on.
srun hdg-burgers run case.toml --restart --quiet --timings
