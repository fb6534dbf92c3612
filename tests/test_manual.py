"""Checks that the examples and commands of the README and the manual run.

Every input, and every `diagmc` or `mpiexec` command in a fenced block, runs on a system that takes no time.
Commands that take minutes or need the network are checked against the script, parser or file that they use.
Those in `UNCHECKED` are not checked at all.
"""

import argparse
import fnmatch
import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import psi4
import pytest
from helpers.fcidumps import psi4_text
from helpers.launching import launch
from helpers.pages import PAGES, README, ROOT, blocks, page_name, quoted
from helpers.psi4_jobs import HYDROGEN, put_psi4_on_path
from helpers.systems import run_scf, set_up_psi4

from diagmc_psi4 import DiagMCWarning
from diagmc_psi4._cli.main import main

# These need a conda installation or a package index, and the project has nothing to check them against.
UNCHECKED = {
    "conda create -n psi4 -c conda-forge psi4 c-compiler",
    "conda activate psi4",
    'pip install "numpy<2"',
    "python -m build",
}
CHEAPER = {
    r"mp2/aug-cc-pv\[tq\]z \+ D:diagmc-ccsd\(t\)/aug-cc-pvtz": "diagmc-mp2/sto-3g",
    r"--steps \S+": "--steps 2e4",
    r"--threads \d+": "--threads 1",
    r"cc-pv\[tq\]z": "cc-pv[dt]z",
}
SCRIPT = """from diagmc_psi4 import Hamiltonian, compute
compute(Hamiltonian.from_fcidump("FCIDUMP"), threads=1)
"""
COMMAND = re.compile(
    r"(\./run|\.ci/run|pip|conda|rattler-build|python|diagmc) |(benchmarks|samples)/\w+\.\w+"
)


# The README's example


@pytest.mark.slow
def test_readme_input_prints_the_output_shown(monkeypatch, tmp_path):
    put_psi4_on_path(monkeypatch, tmp_path)
    text, shown = (next(text for kind, text in blocks(README) if kind == wanted) for wanted in ("", "text"))
    assert "diagmc-mp4" in text
    assert shown in "".join(README.read_text().splitlines(keepends=True)[:45])
    command = next(text for text in quoted(README) if text.startswith("./run psi4 ")).split()[1:]
    Path(command[-1]).write_text(text)

    done = subprocess.run(command, capture_output=True, text=True, timeout=300)

    assert done.returncode == 0, done.stdout + done.stderr
    number = re.compile(r"-?\d+\.\d+")
    sampled, error, native = map(float, number.findall(done.stdout))
    assert 0 < error <= 1e-4
    assert abs(sampled - native) < 4 * error
    assert number.sub("", done.stdout) == number.sub("", shown)
    assert native == pytest.approx(float(number.findall(shown)[-1]), abs=1.1e-5)
    # The SCF of another version gives slightly different orbitals, and so other samples.
    if psi4.__version__ == "1.11":
        assert done.stdout == shown


# Fenced examples


def examples(page):
    """Return the blocks to run. Those marked as text are output or formulas."""
    left_out = ("text", "") if page == README else ("text",)  # its input has the test above
    return [(language, text) for language, text in blocks(page) if language not in left_out]


def cheaper(text):
    for pattern, replacement in CHEAPER.items():
        text = re.sub(pattern, replacement, text)
    return text


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=page_name)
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
                    run_command(line)
            elif language == "console":
                assert_prints(text, capsys)
            else:
                pytest.fail(f"A block marked {language} cannot be run. Mark output as text.")


def run_input(text, names):
    """Run a block as Psi4 runs an input file. It finds a molecule, a basis, and earlier blocks' names."""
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
    """Run a `diagmc` or `mpiexec` command, and check any other."""
    match shlex.split(cheaper(line), comments=True):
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
        case _:
            check_command(line)


def assert_prints(session, capsys):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.MULTILINE):
        capsys.readouterr()
        run_command(command)
        assert capsys.readouterr().out.split() == shown.split()


# Commands that are checked rather than run


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_commands_in_the_prose_are_valid(page):
    for text in filter(COMMAND.match, quoted(page)):
        check_command(text)


@pytest.mark.parametrize(
    "line",
    [
        "./run tests",
        "./run sample --quick",
        "./run test -m 'not slw'",
        ".ci/run ubuntu",
        'pip install ".[plots]"',
        "pip install mpi4pi",
        "conda install diagmc_psi4",
        "rattler-build build --recipe recipes --channel conda-forge",
        "python benchmarks/absent.py",
        "python benchmarks/accuracy.py tables",
        "benchmarks/accuracy.py table --no-such-flag",
        "python benchmarks/speed.py 'absent-*'",
        "python samples/absent.py",
        "diagmc run FCIDUMP --target 1e-4",
        "diagmc resume run.chk",
    ],
)
def test_a_wrong_command_fails_the_check(line):
    with pytest.raises(AssertionError):
        check_command(line)


def check_command(line):
    """Assert that the program which a command calls exists, and would accept its arguments."""
    if line in UNCHECKED:
        return
    match shlex.split(line, comments=True):
        case ["./run", "sample" | "test" | "lint" as name]:
            assert re.search(rf"^{name}\)$", (ROOT / "run").read_text(), re.MULTILINE), line
        case ["./run", "test", "-m", expression]:
            markers = re.findall(r'"(\w+):', pyproject_list("markers"))
            assert set(expression.split()) <= {"not", "and", "or", *markers}, line
        case ["./run", "psi4", *_]:
            assert Path(psi4.executable).exists()
        case ["./run", program, *arguments] if program in ("python", "diagmc"):
            check_command(shlex.join([program, *arguments]))
        case [".ci/run", *steps]:
            assert shutil.which(ROOT / ".ci/run")
            assert set(steps) <= set(re.findall(r"^(\w+)\(\) \{$", (ROOT / ".ci/run").read_text(), re.M)), (
                line
            )
        case ["pip", "install", "."]:
            assert (ROOT / "pyproject.toml").exists()
        case ["pip", "install", target] if extra := re.fullmatch(r"\.\[(\w+)\]", target):
            assert pyproject_list(extra[1]), line
        case ["pip", "install", package]:
            assert any(f'"{package}' in pyproject_list(extra) for extra in ("plot", "mpi")), line
        case ["rattler-build", "build", "--recipe", folder, "--channel", "conda-forge"]:
            assert (ROOT / folder / "recipe.yaml").exists(), line
        case ["diagmc", command]:  # only its name is mentioned
            parsed_by(lambda: main([command, "--help"]))
        case ["diagmc", *arguments]:
            parsed_by(lambda: main(["4" if word == "ORDER" else word for word in arguments]))
        case ["python", script, *arguments] if script.endswith(".py"):
            check_script(ROOT / script, arguments)
        case [script] if script.startswith(("benchmarks/", "samples/")):
            assert (ROOT / script).exists(), line
        case [script, *arguments] if script.startswith("benchmarks/"):
            check_script(ROOT / script, arguments)
        case _:
            raise AssertionError(f"This command can be neither run nor checked: {line}")


def pyproject_list(key):
    """Return the text of a list in pyproject.toml, or "" if it has none. Python 3.10 has no TOML parser."""
    found = re.search(rf"^{key} = \[(.*?)\]$", (ROOT / "pyproject.toml").read_text(), re.M | re.DOTALL)
    return found[1] if found else ""


def check_script(path, arguments):
    """Assert that a script exists, and that its own parser accepts the arguments."""
    assert path.exists(), f"There is no script {path}."
    if "parse_args" not in path.read_text():
        assert not arguments, f"{path} takes no arguments."
        return
    with mock.patch.object(sys, "argv", [str(path), *arguments]), modules_beside(path):
        parsed = parsed_by(lambda: runpy.run_path(str(path), run_name="__main__"))
        if path.name == "speed.py":
            cases = importlib.import_module("speed_cases").CASES
            assert all(name == "CASE" or fnmatch.filter(cases, name) for name in parsed.cases), arguments


@contextmanager
def modules_beside(script):
    """Let a benchmark import its neighbours, and forget their bare names afterwards."""
    neighbours = {file.stem for file in script.parent.glob("*.py")} - set(sys.modules)
    try:
        with mock.patch.object(sys, "path", [str(script.parent), *sys.path]):
            yield
    finally:
        for name in neighbours:
            sys.modules.pop(name, None)


def parsed_by(program):
    """Start a program, stop it as soon as argparse has accepted its arguments, and return these."""
    parse_args, parsed = argparse.ArgumentParser.parse_args, argparse.Namespace()

    def parse_and_exit(parser, arguments=None):
        parse_args(parser, arguments, parsed)
        sys.exit(0)

    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_exit),
        pytest.raises(SystemExit) as stop,
    ):
        program()
    assert stop.value.code == 0, "The parser refuses these arguments."
    return parsed
