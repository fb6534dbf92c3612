"""Our triples, to 1e-4 Eh, beside the (T) step of PySCF's CCSD(T). Aim: 10 times faster for benzene/cc-pVTZ.

Both start from integrals and doubles amplitudes, and both use the point group.
"""

import argparse
import time

from timed_job import REFERENCES, Job, in_own_process, measure


def pyscf_triples(job):
    from pyscf import cc, gto, scf
    from pyscf.data.elements import chemcore

    atoms = job.geometry.split("\n", 1)[1]
    molecule = gto.M(atom=atoms, basis=job.basis, symmetry=True, max_memory=job.gigabytes * 1000, verbose=0)
    solver = cc.CCSD(scf.RHF(molecule).density_fit().run().undo_df(), frozen=chemcore(molecule))
    solver.direct = True  # (T) needs no four-virtual integrals
    integrals = solver.ao2mo()
    # With first-order doubles and no singles, (T) is the triples term of MP4.
    _, singles, doubles = solver.init_amps(integrals)
    start = time.perf_counter()
    energy = solver.ccsd_t(0 * singles, doubles, integrals)
    return time.perf_counter() - start, energy


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    rows = [name for name in REFERENCES if name.startswith(("benzene", "ethanol"))]
    parser.add_argument("--row", choices=rows, default="benzene/cc-pvtz/fc")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    row = REFERENCES[arguments.row]
    job = Job(row["geometry"], row["basis"], "diagmc-mp4", arguments.threads)
    own = measure(job)
    print(f"ours   {own.triples_seconds:8.1f} s, of which sampling {own.sampling_seconds:.1f} s", flush=True)
    seconds, energy = in_own_process(pyscf_triples, job)
    print(f"PySCF  {seconds:8.1f} s, for {energy:.6f} Eh (exact {row['triples_4']:.6f})")
    print(f"ratio  {seconds / own.triples_seconds:8.1f}")


if __name__ == "__main__":
    main()
