"""The benchmark runner, on a job that takes no time. Its timings are not judged."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.launching import python_environment

SPEED = Path(__file__).parents[1] / "benchmarks/speed.py"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the runner reads its memory from /proc")
def test_the_runner_gives_our_job_and_its_peer_the_same_problem(tmp_path):
    rows = tmp_path / "rows.jsonl"
    case = ["quick-mp6", "--method", "diagmc-mp4", "--basis", "6-31g", "--target-error", "0", "--memory", "1"]
    command = [sys.executable, SPEED, *case, "--peer", "psi4-mp4", "--json", rows]
    subprocess.run(command, env=python_environment(), check=True, timeout=300)
    ours, peer = map(json.loads, rows.read_text().splitlines())
    assert (ours["job"]["method"], peer["job"]["method"]) == ("diagmc-mp4", "mp4")
    assert ours["correlation_energy"] == pytest.approx(peer["correlation_energy"], abs=1e-7)
    for row in (ours, peer):
        assert 0 < row["seconds"] < row["whole_seconds"]
    o, v, q = 4, 8, 84  # Psi4 fits 6-31G with cc-pVDZ-RI
    assert ours["limit_flop"] == o**2 * v**4 / 2 + v**4 * q / 4 + 8 * o**3 * v**3
