"""Compare the schemes on E(4) of BH/6-31G: average sign, and σ² × CPU seconds of sampling."""

import argparse
import time

import psi4

import diagmc_psi4

EXACT = -0.0057287017
SCHEMES = {
    "`bare`": ({"scheme": "bare"}, 1e8),
    "`bare`, with 233, 262 and 334 exact": ({"scheme": "bare", "exact_topologies": [233, 262, 334]}, 1e8),
    "`topology`": ({"scheme": "topology"}, 3e7),
    "`auto`": ({"scheme": "auto"}, 1e6),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the steps of every run")
    scale = parser.parse_args().scale
    psi4.core.be_quiet()
    psi4.geometry("B\nH 1 1.23")
    psi4.set_options({"basis": "6-31g", "scf_type": "pk", "e_convergence": 1e-11, "d_convergence": 1e-9})
    hamiltonian = diagmc_psi4.Hamiltonian.from_psi4(psi4.energy("scf", return_wfn=True)[1])

    print(f"Each run should lie within 3 σ of the exact {EXACT:.7f} Eh.\n")
    print("| Scheme | Average sign | σ² × CPU s (Eh² s) | Set-up (CPU s) | Distance (σ) |")
    print("|---|--:|--:|--:|--:|")
    for name, (settings, steps) in SCHEMES.items():
        start = time.process_time()
        result = diagmc_psi4.compute(
            hamiltonian, 4, steps=round(scale * steps), seed=1, threads=1, **settings
        )
        sampling = sum(term.seconds for term in result.terms if term.sampled)
        set_up, row = time.process_time() - start - sampling, result.orders[4]
        sign = "none sampled" if row.average_sign is None else f"{row.average_sign:.3f}"
        distance = f"{(row.energy - EXACT) / row.error:+.1f}" if row.error else "exact"
        print(f"| {name} | {sign} | {row.error**2 * sampling:.1e} | {set_up:.2f} | {distance} |", flush=True)


if __name__ == "__main__":
    main()
