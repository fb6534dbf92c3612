"""Runs one job from start to end, with its checkpoint, its MPI ranks and its progress report."""
