"""Time MP4 of 16 particles in 140 spin orbitals, the size of ¹⁶O in five oscillator shells.

The integrals are random, and have no zeros. The orbitals are not semicanonical, so the integrals are rotated
into a second array, unless --canonical is given. The peak memory includes the caller's own array.
"""

import argparse
import resource
import time

import numpy as np

from diagmc_psi4 import Hamiltonian, compute


def random_model(count, particles, is_complex, is_canonical):
    """Return h and <pq||rs> = Σ_Q B[Q, p, q] B[Q, r, s]*, for a determinant that solves Hartree-Fock."""
    rng = np.random.default_rng(0)
    factors = rng.normal(scale=0.02, size=(4, count, count))
    if is_complex:
        factors = factors + 1j * rng.normal(scale=0.02, size=factors.shape)
    factors = (factors - factors.swapaxes(1, 2)).reshape(4, -1)
    v = np.einsum("Qx,Qy->xy", factors, factors.conj()).reshape((count,) * 4)
    occupied = np.arange(count) < particles
    fock = np.diag(np.arange(count) / 10 + 2 * ~occupied)
    if not is_canonical:
        noise = rng.normal(scale=0.01, size=(count, count))
        fock += (noise + noise.T) * (occupied[:, None] == occupied)
    return fock - np.einsum("piqi->pq", v[:, :particles, :, :particles]), v


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spin-orbitals", type=int, default=140)
    parser.add_argument("--particles", type=int, default=16)
    parser.add_argument("--method", default="mp4")
    parser.add_argument("--complex", action="store_true")
    parser.add_argument("--canonical", action="store_true")
    parser.add_argument("--memory", default="8 GB")
    arguments = parser.parse_args()

    h, v = random_model(arguments.spin_orbitals, arguments.particles, arguments.complex, arguments.canonical)
    start = time.process_time()
    hamiltonian = Hamiltonian.from_spin_orbitals(h, v, arguments.particles, memory=arguments.memory)
    read = time.process_time()
    result = compute(hamiltonian, method=arguments.method, threads=1)
    end = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts in kB
    print(f"Correlation energy {result.correlation_energy:.10f}")
    print(f"CPU time {read - start:.0f} s to read and {end - read:.0f} s to compute")
    print(f"Peak memory {peak:.3f} GB, of which the caller's array is {v.nbytes / 1e9:.3f} GB")


if __name__ == "__main__":
    main()
