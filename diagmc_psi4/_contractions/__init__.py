"""The parts of the default scheme: diagrams whose two ends are summed into amplitudes."""
