"""Holds what every other folder uses: errors, array types, methods, settings, threads and BLAS."""
