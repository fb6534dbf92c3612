"""`reaction_energies` on real Psi4: its energies, its error bars, its refusals and what it leaves behind."""

import math
import re
from pathlib import Path

import psi4
import pytest
from helpers.psi4_jobs import HYDROGEN, changed_options, output_of
from helpers.systems import set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning, reaction_energies
from diagmc_psi4._plugin.method import results_collected

pytestmark = pytest.mark.slow

MOLECULES = {"H2": HYDROGEN, "H": "H", "H-": "-1 1\nH"}
ATOMS = {"He": "He", "copy": "He", "He (ghost)": "He 0 0 0\n@He 0 0 2"}


def native(method, geometry, reference="rhf"):
    core.clean()
    psi4.geometry(geometry)
    psi4.set_options({"reference": reference})
    return psi4.energy(method)


def test_energies_are_psi4s_and_options_and_the_active_molecule_are_kept():
    set_up_psi4("Ne", "6-31g", mp2_type="conv")
    reactions = ["H2 -> 2 H"]
    before, tables = changed_options(), []
    with results_collected() as results:
        output = output_of(lambda: tables.append(reaction_energies("diagmc-mp2", MOLECULES, reactions)))
    assert len(results) == 2
    assert changed_options() == before
    assert core.get_active_molecule().symbol(0) == "NE"

    expected = 2 * native("scf", "H", "uhf") - native("mp2", HYDROGEN)
    assert list(tables[0]) == reactions
    assert tables[0]["H2 -> 2 H"].energy == pytest.approx(expected, abs=1e-8)
    assert tables[0]["H2 -> 2 H"].error == 0
    shown = re.search(r"H2 -> 2 H +(\S+) +(\S+)\n", output).groups()
    assert list(map(float, shown)) == pytest.approx([627.5095 * expected, 2625.4996 * expected], abs=1e-3)


def test_molecules_have_their_own_streams_and_checkpoints_and_errors_follow_the_net_coefficients():
    set_up_psi4("He", "6-31g", guess="core", diagmc_seed=3, diagmc_scheme="bare")
    reactions = ["He + He + copy -> 3 copy", "1/2 He -> 0.5 He (ghost)", "He -> He"]

    def run(**keywords):
        with results_collected() as results:
            return reaction_energies("diagmc-mp2", ATOMS, reactions, **keywords), results

    table, (atom, copy, ghost) = run(diagmc_target_error="0.3 kcal/mol", diagmc_checkpoint="Run.npz")
    assert len({atom.seed, copy.seed, ghost.seed, 3}) == 4
    twice, half, nothing = table.values()
    assert twice.energy == pytest.approx(2 * (copy.total_energy - atom.total_energy), abs=1e-10)
    assert twice.error == pytest.approx(2 * math.hypot(atom.error, copy.error))
    assert half.error == pytest.approx(math.hypot(atom.error, ghost.error) / 2)
    assert (nothing.energy, nothing.error) == (0, 0)
    assert 0 < abs(twice.energy) < 4 * twice.error
    assert max(twice.error, half.error) <= 0.3 / 627.5

    assert len(list(Path().glob("Run.*.npz"))) == 3
    # A fresh run would stop far sooner at this target.
    resumed, results = run(combined_error="1 eV", diagmc_checkpoint="Run.npz")
    assert [one.steps for one in results] == [atom.steps, copy.steps, ghost.steps]
    assert resumed[reactions[0]].energy == pytest.approx(twice.energy, abs=1e-9)


def test_a_focal_point_of_a_scan_meets_its_target():
    set_up_psi4("He", "6-31g", mp2_type="conv", diagmc_seed=1, diagmc_scheme="bare")
    scan = {length: f"H\nH 1 {length}" for length in (0.7, 0.8)}
    table = reaction_energies("scf/6-31g + D:diagmc-mp2/6-31g", scan, combined_error="1 mEh")
    first, second = (native("mp2", geometry) for geometry in scan.values())
    assert (table[0.7].energy, table[0.7].error) == (0, 0)
    assert 0 < table[0.8].error <= 1e-3
    assert abs(table[0.8].energy - (second - first)) < 4 * table[0.8].error


@pytest.mark.parametrize(
    ("molecules", "reactions", "keywords", "message"),
    [
        (MOLECULES, ["H2 -> H"], {}, "does not balance.* H -1"),
        (MOLECULES, ["H2 -> H + H-"], {}, "does not balance.* charge -1"),
        (MOLECULES, ["H2 -> 2H"], {}, "not among the molecules"),
        (MOLECULES, ["H2 = 2 H"], {}, "one arrow"),
        (MOLECULES, [], {}, "empty"),
        (MOLECULES, None, {}, "'H' differs from the first"),
        (MOLECULES, "H2 -> 2 H", {"reference": "rhf"}, "'H' has multiplicity 2"),
        (MOLECULES, "H2 -> 2 H", {"bsse_type": "cp"}, "ghost atoms"),
        (MOLECULES, "H2 -> 2 H", {"combined_error": "1 kg"}, "combined_error must be"),
        (MOLECULES, "H2 -> 2 H", {"combined_error": 1e-4, "diagmc_steps": 10}, "leave out diagmc_steps"),
        (MOLECULES, "H2 -> 2 H", {"diagmc_checkpoint": "absent/run.npz"}, "absent"),
        ({"a": "He", "b": "Qq 1 2"}, None, {}, "geometry of 'b'"),
        ({"a": "He", "b": 7}, None, {}, "'b' must be a Psi4 molecule"),
        ({1: "He", "1": "He"}, None, {}, "Two molecules have the name"),
        ({"a": "He"}, None, {}, "two molecules or more"),
        (["He", "He"], None, {}, "must map names"),
    ],
)
def test_bad_input_is_refused_before_any_scf(molecules, reactions, keywords, message):
    set_up_psi4("Ne", "6-31g")

    def refused():
        with pytest.raises(DiagMCError, match=message):
            reaction_energies("diagmc-mp4", molecules, reactions, **keywords)

    assert "SCF" not in output_of(refused)
    assert core.get_active_molecule().symbol(0) == "NE"


def test_one_molecule_object_under_two_names_is_refused():
    molecule = psi4.geometry(HYDROGEN)
    with pytest.raises(DiagMCError, match="clone"):
        reaction_energies("scf/sto-3g", {"a": molecule, "b": molecule})


def test_a_native_method_keeps_a_set_reference_and_reports_unequal_frozen_cores():
    set_up_psi4("He", "sto-3g", reference="rohf", num_frozen_docc=1)
    molecules = {"Li2": "Li\nLi 1 2.7", "Li": psi4.geometry("Li")}
    with pytest.warns(DiagMCWarning, match="core orbitals"):
        output = output_of(lambda: reaction_energies("scf", molecules, "Li2 -> 2 Li"))
    assert output.count("ROHF Reference") == 2
    assert re.search(r"Li2 -> 2 Li +\d+\.\d{4} .*\n\n *Warning: Psi4 freezes", output)


@pytest.mark.parametrize(
    "command",
    [
        "set diagmc_target_error 0.05 kcal/mol  # a comment",
        "set diagmc_target_error = '0.05 kcal/mol'",
        "set diagmc_target_error 0.05kcal/mol",
        "set diagmc target_error 0.2092 kJ/mol",
        'set {\n  diagmc_target_error "2.1682 meV"\n}',
        "set diagmc {\n  target_error 0.07968 mEh\n}",
        "set diagmc_target_error 7.968e-5",
        "psi4.set_options({'diagmc__target_error': '0.05 KCAL/MOL'})",
    ],
)
def test_an_input_file_takes_a_target_with_a_unit(command):
    set_up_psi4("He", "sto-3g")
    exec(psi4.process_input(command + "\n"), {})
    assert float(core.get_global_option("DIAGMC_TARGET_ERROR")) == pytest.approx(7.968e-5, rel=1e-4)


def test_a_whole_number_with_a_unit_survives_a_parser_that_ran_before_the_plugin_was_loaded():
    set_up_psi4("He", "sto-3g")
    exec(psi4.process_input.__wrapped__("set diagmc_target_error 2 mEh\n"), {})
    assert float(core.get_global_option("DIAGMC_TARGET_ERROR")) == 2e-3
