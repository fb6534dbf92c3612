"""Runs every example in the README and the manual, on systems that take no time."""

import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import psi4
import pytest
from helpers.fcidumps import psi4_text
from helpers.launching import launch, python_environment
from helpers.psi4_jobs import HYDROGEN, put_psi4_on_path
from helpers.systems import run_scf, set_up_psi4

from diagmc_psi4 import DiagMCWarning
from diagmc_psi4._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]

# Commands that cannot run inside a test: the file that runs them, and what it must then hold.
RUN_ELSEWHERE = {
    r"\./run (sample|test|lint)\b": (".ci/run", r"./run \1"),
    r"pip install .*(mpi4py|mpich)": ("run", "mpi4py mpich"),
    r"pip install |conda ": (".ci/check-wheel", "pip install"),
    r"rattler-build ": ("recipe/recipe.yaml", "rattler-build build --recipe recipe"),
    r"\.ci/run": (".ci/run", "./run test"),
    r"sbatch ": ("tests/cli/test_cli.py", "def test_slurm_samples_run"),
}
CHEAPER = {
    r"--steps \S+": "--steps 2e4",
    r"--threads \d+": "--threads 1",
    r"cc-pv\[tq\]z": "cc-pv[dt]z",
}
SCRIPT = """from diagmc_psi4 import Hamiltonian, compute
compute(Hamiltonian.from_fcidump("FCIDUMP"), threads=1)
"""


def examples(page):
    """(language, text) of each fenced block, but for those marked as text: output and formulas."""
    blocks = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in blocks if language != "text"]


def cheaper(text):
    for pattern, replacement in CHEAPER.items():
        text = re.sub(pattern, replacement, text)
    return text


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, capsys, monkeypatch, tmp_path):
    put_psi4_on_path(monkeypatch, tmp_path)
    Path("FCIDUMP").write_text(psi4_text("h2/cc-pvdz"))
    Path("script.py").write_text(SCRIPT)
    if page.name == "checkpoint-format.md":
        run_command("diagmc run FCIDUMP --scheme bare --steps 2e4 --checkpoint run.chk")
    names = {}
    for language, text in examples(page):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DiagMCWarning)  # these runs are short
            if language in ("", "python"):
                run_input(cheaper(text), names)
            elif language == "sh":
                for line in filter(None, text.replace("\\\n", "").splitlines()):
                    run_command(cheaper(line))
            elif language == "console":
                assert_prints(text, capsys)
            else:
                pytest.fail(f"No way to run a block marked {language}. Mark output as text.")


def run_input(text, names):
    """As an input file, which Python is too. It finds a molecule, a basis, and what earlier blocks made."""
    set_up_psi4("He 0 0 0\n--\nHe 0 0 2.5" if "bsse_type" in text else HYDROGEN, "6-31g", guess="core")
    if "wfn" in text:
        names.setdefault("wfn", run_scf())
    memory, molecule = psi4.get_memory(), psi4.core.get_active_molecule()
    psithon = re.search(r"^(set|molecule|memory) ", text, re.MULTILINE)
    try:
        exec("import psi4\nfrom psi4 import *\nfrom psi4.core import *", names)
        if psithon:
            # Its preamble makes a blank molecule the active one.
            names["_molecule"] = molecule
            text = psi4.process_input(f"activate(_molecule)\n{text}")
        exec(text, names)
    finally:
        psi4.core.set_memory_bytes(memory, True)


def run_command(line):
    for pattern, (path, content) in RUN_ELSEWHERE.items():
        if match := re.match(pattern, line):
            assert match.expand(content) in (ROOT / path).read_text()
            return
    words = shlex.split(line.removeprefix("./run "), comments=True)
    match words:
        case []:
            pass
        case ["diagmc", "report", "part-*.chk"]:
            for seed in "12":
                run_command(
                    f"diagmc run FCIDUMP --scheme bare --steps 2e4 --seed {seed} --checkpoint part-{seed}.chk"
                )
            assert main(["report", "part-1.chk", "part-2.chk"]) == 0
        case ["diagmc", *arguments]:
            assert main(arguments) == 0, line
        case ["mpiexec", "-n", _, program, *arguments]:
            done = launch(*{"diagmc": ["-m", "diagmc_psi4"], "python": []}[program], *arguments)
            assert done.returncode == 0, done.stderr
        case ["python", script, *_] if script.startswith("benchmarks/"):
            # A benchmark takes minutes. It must at least load.
            load = f"import runpy, sys; sys.path[0] = sys.argv[1]; runpy.run_path({str(ROOT / script)!r})"
            subprocess.run(
                [sys.executable, "-c", load, ROOT / "benchmarks"],
                env=python_environment(),
                check=True,
                timeout=120,
            )
        case _:
            pytest.fail(f"No way to run this command: {line}")


def assert_prints(session, capsys):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.MULTILINE):
        capsys.readouterr()
        run_command(command)
        assert capsys.readouterr().out.split() == shown.split()
