"""Chains, threads, ranks, the stop rule, checkpoints and the jackknife. Knows no chemistry."""
