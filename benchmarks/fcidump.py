"""Time Hamiltonian.from_fcidump on a file of the usual size, and on one ten times as large."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from diagmc_psi4 import Hamiltonian

NOCC = 5


def write_model(path, norb):
    """Write random integrals with no zeros, and the one-electron part that makes the orbitals canonical."""
    factors = np.random.default_rng(0).normal(scale=0.03, size=(8, norb, norb))
    factors += factors.transpose(0, 2, 1)
    coulomb = np.einsum("Qpq,Qii->pq", factors, factors[:, :NOCC, :NOCC])
    exchange = np.einsum("Qpi,Qqi->pq", factors[:, :, :NOCC], factors[:, :, :NOCC])
    h1 = np.diag(np.arange(norb) - NOCC + 0.5) - 2 * coulomb + exchange
    p, q = np.tril_indices(norb)
    labels = [f"{i + 1:4d}{j + 1:4d}" for i, j in zip(p, q, strict=True)]
    with path.open("w") as out:
        out.write(f"&FCI NORB={norb}, NELEC={2 * NOCC}, MS2=0,\n&END\n")
        for row, integrals in enumerate(factors[:, p, q].T @ factors[:, p, q]):
            values = integrals[: row + 1].tolist()
            out.writelines(f"{value:24.16E}{labels[row]}{labels[n]}\n" for n, value in enumerate(values))
        out.writelines(
            f"{value:24.16E}{label}   0   0\n" for value, label in zip(h1[p, q], labels, strict=True)
        )
        out.write(" 0.0 0 0 0 0\n")


def seconds_to_read(path):
    start = time.process_time()
    Hamiltonian.from_fcidump(path)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orbitals", type=int, default=40, help="in the smaller file (default 40)")
    usual = parser.parse_args().orbitals
    print(f"{'Orbitals':>8}  {'MB':>7}  {'CPU s':>7}  {'MB/s':>6}")
    rates = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "FCIDUMP"
        for norb in (usual, round(usual * 10**0.25 + 0.5)):
            write_model(path, norb)
            megabytes, seconds = path.stat().st_size / 1e6, min(seconds_to_read(path) for _ in range(2))
            rates.append(megabytes / seconds)
            print(f"{norb:8}  {megabytes:7.1f}  {seconds:7.2f}  {rates[-1]:6.1f}")
    print(
        f"Time per byte, large file over small: {rates[0] / rates[1]:.2f} (target: about 1, which is linear)"
    )


if __name__ == "__main__":
    main()
