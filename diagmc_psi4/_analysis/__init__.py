"""Tools for studying a series: the exact sum and sign cancellation of each topology, and pictures."""
