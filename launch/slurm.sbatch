#!/usr/bin/env bash
# A Slurm job with one task for the controller and one for each BS:  sbatch launch/slurm.sbatch
# First install coordee without the mpich extra, so that it uses the cluster's MPI.
#SBATCH --job-name=coordee
#SBATCH --ntasks=20
#SBATCH --cpus-per-task=1
#SBATCH --time=00:10:00
set -euo pipefail

module load openmpi            # your cluster's MPI module
source .venv/bin/activate      # the environment that holds coordee

# `srun --mpi=list` shows what your Slurm offers: pmix suits Open MPI, and pmi2 suits MPICH.
srun --mpi=pmix coordee solve --set cells=$((SLURM_NTASKS - 1)) --out "runs/slurm-$SLURM_JOB_ID"
