"""Compute each method's errors against CCSD(T), in kcal/mol, from the terms that accuracy.py has stored."""

import json
import math

from accuracy_sets import DATA

from diagmc_psi4._base.methods import method_named

ENERGIES, TIMES = DATA / "accuracy.json", DATA / "accuracy-times.json"
ORBITALS = {"hf": "Hartree-Fock", "pbe0": "PBE0", "koomp2": "κ-OOMP2"}
METHODS = ("mp2", "scs-mp2", "mp2.5", "mp3", "scs-mp3", "mp3.5", "mp4(dq)", "mp4(sdq)", "mp4", "mp4.5", "mp5")
TITLES = {
    "atomisation": "Atomisation",
    "atomisation-tz": "The same, cc-pVTZ",
    "barriers": "Barriers",
    "dimers": "Dimers",
}
KCAL_PER_MOL = 627.5095


def load(path):
    return json.loads(path.read_text()) if path.exists() else {}


def energy(row, name, orbitals):
    """Return the energy of one species and its variance. The orders' errors are taken as independent."""
    if orbitals == "cc":
        return row["cc"][name], 0.0
    method, series = method_named(name), row[orbitals]
    total = series["reference"]
    for order, terms in series["terms"].items():
        total += sum(method.weight(int(order), term) * value for term, value in terms.items())
    opposite, same = method.spin_weights
    total += (opposite - 1) * series["opposite_spin"]
    total += (same - 1) * (series["terms"].get("2", {}).get("doubles", 0.0) - series["opposite_spin"])
    sampled = [method.weight(int(order), "triples") * error for order, error in series["errors"].items()]
    return total, sum(error**2 for error in sampled)


def errors(data, name, method, orbitals):
    """Return {reaction: (error against CCSD(T), sampling error)}, or None if the set is incomplete."""
    found = {}
    for label, parts in data["reactions"][name].items():
        if not all({"cc", orbitals} <= data.get(key, {}).keys() for key in parts):
            return None
        miss = variance = 0.0
        for key, count in parts.items():
            own, noise = energy(data[key], method, orbitals)
            miss += count * (own - data[key]["cc"]["ccsd(t)"])
            variance += count**2 * noise
        found[label] = KCAL_PER_MOL * miss, KCAL_PER_MOL * math.sqrt(variance)
    return found


def rms(found, column=0):
    return math.sqrt(sum(pair[column] ** 2 for pair in found.values()) / len(found))


def print_tables(data, times):
    """Print the tables in Markdown. Each cell is the rms error, with the largest error in brackets."""
    sets = data["reactions"]
    names = [name for name in TITLES if errors(data, name, "mp2", "hf")]
    heads = [f"{TITLES[name]} ({len(sets[name])})" for name in names]
    print(f"| Orbitals | Method | {' | '.join(heads)} | CPU s |\n|---|---|{'--:|' * (len(heads) + 1)}")
    noise, worst = dict.fromkeys(names, 0.0), {}
    for orbitals, title in (ORBITALS | {"cc": "Psi4's"}).items():
        for method in ("ccsd", "ccsd(t)") if orbitals == "cc" else METHODS:
            cells = []
            for name in names:
                digits, found = 2 if name == "dimers" else 1, errors(data, name, method, orbitals)
                if not found or method == "ccsd(t)":
                    cells.append("")
                    continue
                label = max(found, key=lambda label: abs(found[label][0]))
                cells.append(f"{rms(found):.{digits}f} ({found[label][0]:+.{digits}f})".replace("-", "−"))
                noise[name] = max(noise[name], rms(found, 1))
                worst.setdefault((method, title), []).append(label)
            seconds = times.get(orbitals, {}).get(method)
            print(
                f"| {title} | {method.upper()} | {' | '.join(cells)} | {round(seconds) if seconds else ''} |"
            )
    print(
        "\nThe largest rms sampling error:", ", ".join(f"{name} {value:.3f}" for name, value in noise.items())
    )
    for (method, title), labels in worst.items():
        if method in ("mp3.5", "mp4.5"):
            print(f"{method.upper()} on {title} orbitals is worst for {', '.join(labels)}")
