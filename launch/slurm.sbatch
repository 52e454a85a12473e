#!/usr/bin/env bash
# A Slurm job with one task for the controller and one for each BS. From the checkout:
#   sbatch launch/slurm.sbatch                       with the mpich wheel, as `launch/run` installs it
#   COORDEE_MPI=system sbatch launch/slurm.sbatch    with the cluster's MPI; load its module first
#SBATCH --job-name=coordee
#SBATCH --ntasks=20
#SBATCH --cpus-per-task=1
#SBATCH --time=00:10:00
set -euo pipefail

source launch/environment.sh
prepare_environment    # installs at first use; if compute nodes have no network, run `launch/run` once beforehand

# Open MPI speaks PMIx and MPICH speaks PMI-2. `srun --mpi=list` shows what your Slurm offers.
library=$(python -c 'from coordee.ranks.mpi import library_name; print(library_name())')
case $library in
  *"Open MPI"*) plugin=pmix ;;
  *) plugin=pmi2 ;;
esac
srun --mpi="${SLURM_MPI_TYPE:-$plugin}" coordee solve --set cells=$((SLURM_NTASKS - 1)) --out "runs/slurm-$SLURM_JOB_ID"
