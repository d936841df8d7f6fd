#!/bin/bash
# From this folder, in an environment that has dhmm[slurm]:
#   sbatch train.sbatch CORPUS MODEL --lexicon FILE --jobs 4 --cores 16
# This job holds the scheduler and submits the workers. Requeued or submitted again, it resumes.
#SBATCH --job-name=dhmm
#SBATCH --cpus-per-task=1
#SBATCH --mem=8G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
exec python train.py "$@"
