"""Batch jobs: what to run (work) and what to ask for (resources), in a script for Slurm or PBS (schedulers)."""
