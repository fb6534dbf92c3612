"""What is made from results and Hamiltonians: R factors, resummation, pictures."""
