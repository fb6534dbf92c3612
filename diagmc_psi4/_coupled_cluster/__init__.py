"""CCSD: the diagrams of the singles and doubles, summed to all orders. Start at residual.py."""
