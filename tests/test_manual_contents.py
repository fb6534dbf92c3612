"""Checks that the links of the README and the manual resolve, and that their tables are complete."""

import dataclasses
import re

import psi4
import pytest
from helpers.pages import PAGES, README, ROOT, USER_PAGES, page_name, prose
from helpers.systems import set_up_psi4

import diagmc_psi4
from diagmc_psi4._base.methods import METHODS
from diagmc_psi4._base.settings import _PARSERS as SETTINGS
from diagmc_psi4._plugin.options import _DEFAULTS as OPTIONS

# Links


def anchors(page):
    """Return the anchors that GitHub gives to the headings of a page."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Return the file and the anchor of each relative link or picture."""
    targets = re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    parts = (target.partition("#") for target in targets)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_resolve(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_readme_lists_every_user_page():
    assert {page.resolve() for page in USER_PAGES} <= {target for target, _ in links(README)}


def test_every_page_and_picture_is_linked():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    files = [*PAGES[1:], *ROOT.glob("docs/figures/*.png")]
    assert not [page_name(path) for path in files if path.resolve() not in linked]


# Completeness


def first_column(page, heading):
    """Return the quoted names in the first column of the tables under a heading."""
    section = re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", prose(page), re.MULTILINE | re.DOTALL)[1]
    cells = re.findall(r"^\| (.*?) \|.*\n(?!\|-)", section, re.MULTILINE)
    return [name for cell in cells for name in re.findall(r"`([^`]+)`", cell)]


def test_the_tables_of_settings_have_each_setting_once():
    assert sorted(first_column(ROOT / "docs/options.md", "Settings")) == sorted({*SETTINGS, *OPTIONS})


def test_the_table_of_methods_has_each_method():
    page = ROOT / "docs/options.md"
    listed = {name.removeprefix("diagmc-") for name in first_column(page, "Methods")}
    ranges = re.findall(r"`diagmc-mp(\d+)(\.5|)` to `diagmc-mp(\d+)\2`", prose(page))
    listed |= {f"mp{n}{half}" for first, half, last in ranges for n in range(int(first), int(last) + 1)}
    prefixes = re.findall(r"`(\w+-)`\s+after\s+`diagmc-`", prose(page))
    assert listed == {re.sub(f"^({'|'.join(prefixes)})", "", name) for name in METHODS}


@pytest.mark.slow
def test_the_table_of_variables_has_each_variable():
    methods = "|".join(re.escape(name.upper()) for name in METHODS)
    placeholders = {"<METHOD>": rf"DIAGMC-({methods}|(FNO-)?MP\d+ (PADE|FEENBERG))", "MPn": r"MP\d+"}
    patterns = []
    for name in first_column(ROOT / "docs/options.md", "Variables"):
        patterns.append(re.sub("<METHOD>|MPn", lambda found: placeholders[found[0]], re.escape(name)))

    variables = set()
    # MP4 sets every kind of variable of the MPn methods. Any method outside that family runs too.
    jobs = [("diagmc-mp4", {"diagmc_orbitals": "koomp2"}), ("diagmc-mp3", {"bsse_type": "cp"})]
    jobs += [(f"diagmc-{name}", {}) for name in METHODS if not re.search(r"mp\d|-", name)]
    for method, keywords in jobs:
        set_up_psi4("He 0 0 0\n--\nHe 0 0 1.5", "6-31g")
        psi4.energy(method, **keywords)
        variables |= {name for name in psi4.core.scalar_variables() if name.startswith("DIAGMC")}

    assert {"DIAGMC COMBINED ERROR", "DIAGMC-MP4 TOTAL ENERGY"} <= variables
    assert not [name for name in variables if not any(re.fullmatch(pattern, name) for pattern in patterns)]


def test_the_table_of_results_has_each_attribute():
    fields = {field.name for field in dataclasses.fields(diagmc_psi4.Result)}
    public = {name for name in (*fields, *dir(diagmc_psi4.Result)) if not name.startswith("_")}
    assert set(first_column(ROOT / "docs/python.md", "Result")) == public


def test_the_manual_names_each_public_name():
    words = {word for page in USER_PAGES for word in re.findall(r"\w+", page.read_text())}
    constructors = {name for name in dir(diagmc_psi4.Hamiltonian) if name.startswith("from_")}
    assert not {*diagmc_psi4.__all__, *constructors} - words


def test_the_tutorial_lists_each_sample():
    samples = {path.name for path in ROOT.glob("samples/*.*")}
    assert set(first_column(ROOT / "docs/tutorial.md", "Samples")) == samples
