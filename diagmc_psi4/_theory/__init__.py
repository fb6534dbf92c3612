"""The theory in readable form: the equations in spin orbitals, and the diagrams. Start at equations.py."""
