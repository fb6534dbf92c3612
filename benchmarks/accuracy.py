"""Measure each method's time, and its error against CCSD(T) in the same basis, on three kinds of orbitals.

    energies   compute what data/accuracy.json lacks; it is written after every job, so this resumes
    times      measure data/accuracy-times.json anew
    table      print the errors and times
    figure     draw docs/figures/accuracy.png

The last two only read those files. For the others, set OMP_NUM_THREADS=1.
"""

import argparse
import json
import os
import tempfile
import time
import warnings
from pathlib import Path

from accuracy_errors import ENERGIES, METHODS, ORBITALS, TIMES, TITLES, load, print_tables
from accuracy_sets import reaction_sets, timed_molecule

_SAME_WORK = {"scs-mp2": "mp2", "mp3": "mp2.5", "scs-mp3": "mp2.5"}


def save(path, data):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    path.with_suffix(".new").write_text("{\n" + lines + "\n}\n")
    path.with_suffix(".new").replace(path)


def set_up(species, **options):
    import psi4

    import diagmc_psi4

    warnings.simplefilter("ignore", diagmc_psi4.DiagMCWarning)
    psi4.core.clean()
    psi4.core.clean_options()
    psi4.core.clean_variables()
    psi4.core.be_quiet()
    psi4.set_memory("4 GB")
    molecule = psi4.geometry(species.geometry)
    molecule.update_geometry()
    reference = "rhf" if molecule.multiplicity() == 1 else "uhf"
    psi4.set_options({"basis": species.basis, "reference": reference, "freeze_core": True, "scf_type": "pk"})
    psi4.set_options({"diagmc_seed": 1, "diagmc_target_error": species.target_error, **options})
    return molecule


def coupled_cluster(species):
    import psi4

    molecule = set_up(species, cc_type="conv", ccenergy__maxiter=200)
    electrons = sum(map(molecule.Z, range(molecule.natom()))) - molecule.molecular_charge()
    names = "hf", "ccsd", "ccsd(t)"
    if electrons == 1:
        return dict.fromkeys(names, psi4.energy("scf"))
    if molecule.multiplicity() == 1 and electrons > 2:
        psi4.set_options({"qc_module": "fnocc"})  # the faster one
    psi4.energy("ccsd(t)")
    return {name: round(psi4.variable(f"{name} total energy"), 8) for name in names}


def series(species, orbitals):
    """Return the terms through order 5, of which every method here is a weighted sum."""
    import psi4

    from diagmc_psi4._plugin.method import results_collected
    from diagmc_psi4._results.result import notes_of

    set_up(species, diagmc_orbitals=orbitals)
    with results_collected() as results:
        psi4.energy(f"diagmc-{species.method}")
    [result] = results
    terms = {
        order: {t.name: round(t.energy, 8) for t in result.terms if t.order == order}
        for order in result.orders
    }
    return {
        "reference": round(result.reference_energy, 8),
        "terms": terms,
        "errors": {order: round(row.error, 7) for order, row in result.orders.items()},
        "opposite_spin": round(psi4.variable("DIAGMC-MP2 OPPOSITE-SPIN CORRELATION ENERGY"), 8),
        "spin_squared": float(notes_of(result).get("<S^2>", "0").split()[0]),
    }


def energies(path, names, kinds):
    sets, data = reaction_sets(), load(path)
    data["reactions"] = {
        name: {label: {one.key: count for one, count in parts.items()} for label, parts in reactions.items()}
        for name, reactions in sets.items()
    }
    for species in dict.fromkeys(
        one for name in names or sets for parts in sets[name].values() for one in parts
    ):
        known = data.setdefault(species.key, {})
        for kind in (kind for kind in kinds if kind not in known):
            start = time.process_time()
            known[kind] = coupled_cluster(species) if kind == "cc" else series(species, kind)
            save(path, data)
            print(f"{species.key:<32}{kind:<8}{time.process_time() - start:7.1f} s", flush=True)


def timed(species, method, wfn=None, **options):
    """Return a method's CPU seconds, with fitted integrals throughout, and its wavefunction."""
    import psi4

    set_up(species, scf_type="df", mp_type="df", cc_type="df", **options)
    start = time.process_time()
    _, wfn = psi4.energy(method, return_wfn=True, **({"ref_wfn": wfn} if wfn else {}))
    seconds = time.process_time() - start
    print(f"{method:<18}{options.get('diagmc_orbitals', ''):<8}{seconds:7.1f} s", flush=True)
    return seconds, wfn


def times(kinds, methods):
    """Time whole jobs. The orbitals are computed once, and their time is added to each method's."""
    species, data = timed_molecule(), load(TIMES)
    data["job"] = {"molecule": species.name, "basis": species.basis, "target_error": species.target_error}
    for kind in kinds:
        if kind == "cc":
            seconds = {name: timed(species, name, qc_module="fnocc")[0] for name in ("ccsd", "ccsd(t)")}
        else:
            whole, wfn = timed(species, "diagmc-mp2", diagmc_orbitals=kind)
            choice, work = (
                "hf" if kind == "hf" else "given",
                {name: _SAME_WORK.get(name, name) for name in methods},
            )
            own = {
                name: timed(species, f"diagmc-{name}", wfn, diagmc_orbitals=choice)[0]
                for name in dict.fromkeys(("mp2", *work.values()))
            }
            seconds = {name: whole - own["mp2"] + own[work[name]] for name in methods}
        data[kind] = data.get(kind, {}) | {name: round(value, 1) for name, value in seconds.items()}
        save(TIMES, data)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=["energies", "times", "table", "figure"])
    parser.add_argument("--sets", nargs="+", choices=TITLES)
    parser.add_argument("--kinds", nargs="+", choices=["cc", *ORBITALS], default=["cc", *ORBITALS])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS, help="those to time")
    parser.add_argument("--data", type=Path, default=ENERGIES, help="another file of energies")
    arguments = parser.parse_args()
    path = arguments.data.resolve()
    if arguments.command == "table":
        print_tables(load(path), load(TIMES))
    elif arguments.command == "figure":
        from accuracy_figure import draw

        draw(load(path), load(TIMES))
    else:
        with tempfile.TemporaryDirectory() as folder:
            home = Path.cwd()
            os.chdir(folder)
            try:
                if arguments.command == "times":
                    times(arguments.kinds, arguments.methods)
                else:
                    energies(path, arguments.sets, arguments.kinds)
            finally:
                os.chdir(home)


if __name__ == "__main__":
    main()
