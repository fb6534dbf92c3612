import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError
from diagmc_psi4._base import machine as _machine
from diagmc_psi4._base.settings import (
    ITERATION_SETTINGS,
    NATURAL_ORBITAL_CUTS,
    Settings,
    format_bytes,
    parse_settings,
)
from diagmc_psi4._cli.jobs import FLAGS

NAMES = [field.name.removeprefix("named_") for field in dataclasses.fields(Settings)]
NUMERIC = ["order", "target_error", "steps", "max_time", "seed", "unphysical_penalty", "threads", "memory"]


def as_values(settings):
    values = dict(vars(settings))
    method = values.pop("named_method")
    # These are refused for a method that has no use for them, even at their defaults.
    for name in (*ITERATION_SETTINGS, *NATURAL_ORBITAL_CUTS):
        if values[name] == getattr(Settings, name):
            del values[name]
    return values | {"method": method and method.name}


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("steps", "1e12", 10**12),
        ("steps", "1E12", 10**12),
        ("steps", 1e12, 10**12),
        ("steps", "1_000_000", 10**6),
        ("steps", "9.007199254740993e15", 2**53 + 1),
        ("steps", np.int64(7), 7),
        ("steps", "", None),
        ("seed", 0, 0),
        ("seed", None, None),
        ("order", " 5.0 ", 5),
        ("scheme", "BARE", "bare"),
        ("target_error", "1d-5", 1e-5),
        ("target_error", np.float32(0.5), 0.5),
        ("checkpoint", "Runs/{A} 100%.npz", Path("Runs/{A} 100%.npz")),
        ("checkpoint", "~/a", Path.home() / "a"),
        ("memory", "1.5 GB", 1_500_000_000),
        ("memory", "2GiB", 2**31),
        ("memory", 5e8, 500_000_000),
    ],
)
def test_values_are_read_exactly(name, value, expected):
    parsed = getattr(parse_settings({name: value}), name)
    assert parsed == expected
    assert type(parsed) is type(expected)


@pytest.mark.parametrize(
    "value", ["[262, 233]", "233 262", "233,262,233", [233.0, "262"], np.array([233, 262])]
)
def test_lists_of_topologies(value):
    assert parse_settings({"scheme": "bare", "exact_topologies": value}).exact_topologies == (233, 262)


@pytest.mark.parametrize("name", NUMERIC)
def test_what_is_no_positive_number_is_refused_by_name(name):
    for value in (
        float("nan"),
        "NaN",
        float("inf"),
        "-inf",
        -1,
        True,
        np.True_,
        "many",
        [3],
        2j,
        "1e999999999",
    ):
        with pytest.raises(DiagMCError, match=f"^diagmc_{name} must be"):
            parse_settings({name: value}, lambda name: f"diagmc_{name}")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"order": 1}, "from 2 to 10"),
        ({"order": 11}, "from 2 to 10"),
        ({"steps": 0}, "steps must be"),
        ({"steps": 10.5}, "whole number"),
        ({"target_error": -1e-4}, "positive"),
        ({"scheme": "fast"}, "auto, bare or topology"),
        ({"checkpoint": 3}, "path of a file"),
        ({"checkpoint": "folder/"}, "path of a file"),
        ({"scheme": "bare", "exact_topologies": "[1, x]"}, "topology IDs"),
        ({"exact_topologies": [233]}, "Set scheme to bare"),
        ({"target_eror": 1e-3}, "no setting target_eror. Did you mean target_error"),
        ({"diagmc_seed": 1}, "Did you mean seed"),
        ({"zzz": 1}, "The settings are order, scheme"),
    ],
)
def test_refusals_name_the_cure(values, message):
    with pytest.raises(DiagMCError, match=message):
        parse_settings(values)


@given(st.sampled_from(NAMES), st.text("0123456789.eE_-+ ,[]gbnaif\0~²٣") | st.floats() | st.integers())
def test_any_value_is_taken_or_refused(name, value):
    try:
        settings = parse_settings({"scheme": "bare", name: value})
    except DiagMCError as error:
        assert name in str(error)
    else:
        assert parse_settings(as_values(settings)) == settings


@given(st.integers(1, 10**15))
def test_the_amount_of_memory_in_a_message_is_enough(count):
    assert count <= parse_settings({"memory": format_bytes(count)}).memory <= 1.1 * count + 100


def test_every_setting_has_a_flag():
    assert list(FLAGS) == NAMES


def test_defaults_follow_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    settings = parse_settings({})
    assert (settings.threads, settings.memory) == (3, 50 * 2**20)

    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setenv("MPI_LOCALNRANKS", "2")
    assert (_machine.default_threads(), _machine.default_memory()) == (1, 25 * 2**20)
