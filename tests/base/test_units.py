"""Targets with units, in `compute` and on the command line."""

import json
import sys

import pytest
from helpers.systems import DATA

from diagmc_psi4 import DiagMCError
from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._cli.main import main


def target(text):
    return parse_settings({"target_error": text}).target_error


@pytest.mark.parametrize(
    ("text", "hartrees"),
    [
        ("0.05 kcal/mol", 0.05 / 627.5095),
        ("0.2 kJ / mol", 0.2 / 2625.4996),
        ("1 meV", 1e-3 / 27.211386),
        ("1d-3eV", 1e-3 / 27.211386),
        ("10 cm-1", 10 / 219474.63),
        ("0.1 mEh", 1e-4),
        ("5. µEh", 5e-6),
        ("1e-5 Eh", 1e-5),
        ("0 kcal/mol", 0),
    ],
)
def test_a_unit_is_converted_in_any_case(text, hartrees):
    assert target(text) == target(text.upper()) == pytest.approx(hartrees, rel=1e-6)


@pytest.mark.parametrize("text", ["kcal/mol", "-1 meV", "1 kcal", "1 K", "nan eV", "1 2 eV", "5e-324 meV"])
def test_a_bad_quantity_is_refused_with_the_units_listed(text):
    with pytest.raises(DiagMCError, match=r"target_error must be .*kJ/mol"):
        target(text)


def test_only_a_target_takes_a_unit():
    with pytest.raises(DiagMCError, match="occ_tolerance must be"):
        parse_settings({"method": "fno-mp4", "occ_tolerance": "1 meV"})


def test_without_qcelemental_only_its_units_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "qcelemental", None)
    assert target("0.1 mEh") == 1e-4
    with pytest.raises(DiagMCError, match="pip install qcelemental"):
        target("1 meV")


def test_the_command_line_takes_a_unit(capsys):
    water = str(DATA / "fcidump/occ-water.gz")
    assert main(["run", water, "--order", "2", "--target-error", "0.2 kJ/mol", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["correlation_energy"] < 0


def test_mega_electronvolts_are_not_taken_for_milli():
    with pytest.raises(DiagMCError, match="would be read as meV"):
        target("0.01 MeV")
