"""Fuzzing of the readers of files. `PYTHONPATH=tests python -m fuzz --help` tells how to run it."""
