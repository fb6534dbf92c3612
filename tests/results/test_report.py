import re
from dataclasses import replace
from pathlib import Path

import pytest
from helpers.synthetic import Draws, Ratio, use
from helpers.systems import random_model

from diagmc_psi4 import compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._results.result import with_notes
from diagmc_psi4._results.series import series_rows


def test_report_has_settings_terms_orders_and_the_distance_to_native_values(monkeypatch):
    use(monkeypatch, Draws(), Ratio())
    settings = Settings(steps=3000, seed=77, checkpoint=Path("Run {0} 5%s.chk"))
    result = run_job(system_of(random_model(2, 4)), settings)
    native = {2: -0.25, 4: result.correlation_energy - 2 * result.error}
    text = format_report(result, settings, native)
    fourth = result.orders[4]
    for pattern in (
        r"Seed += 77\n",
        r"Checkpoint += Run \{0\} 5%s.chk\n",
        r"Steps += 3,000\n",
        r"2 +doubles +exact +-0.2500000000 +0 ",
        r"3 +draws +sampled +-0.0",
        r"hop = +25.0%",
        rf"MP4 +{fourth.energy:.10f} +{fourth.error:.2e} +{result.correlation_energy:.10f} "
        rf"+{result.error:.2e}",
        r"\+2.00 sigma",
        r"Warning: The run is too short",
        r"BLAS += \w+",
        r"Citation <==\s+G. Bighin",
    ):
        assert re.search(pattern, text), pattern
    titles = re.findall(r"==> (.*) <==", text)
    assert titles[:3] == ["DiagMC Energies", "Warnings", "Series"]
    assert titles[-1] == "Terms"
    answer = f"DIAGMC-MP4 total energy = {result.total_energy:.10f} +/- {result.error:.2e} [Eh]"
    assert text.splitlines()[3].split() == answer.split()
    assert text.isascii()
    assert "Native" not in format_report(result)


def test_report_of_a_vanishing_series():
    assert "exactly zero" in format_report(
        run_job(system_of(random_model((1, 0), 3)), Settings(scheme="topology"))
    )


@pytest.mark.filterwarnings("ignore:The perturbation series diverges")
@pytest.mark.parametrize(
    ("method", "names"),
    [
        ("mp4", "MP2 MP2.5 MP3 MP3.5 MP4"),
        ("fno-mp4(sdtq)", "FNO-MP2 FNO-MP2.5 FNO-MP3 FNO-MP3.5 FNO-MP4(SDTQ)"),
        ("mp4(sdq)", "MP2 MP2.5 MP3 MP4(SDQ)"),
        ("mp4.5", "MP2 MP2.5 MP3 MP3.5 MP4 MP4.5 MP5"),
        ("mp2.8", "MP2 MP2.5 MP2.8 MP3"),
        ("sos-mp2", "MP2 SOS-MP2"),
        ("ccsd(t)", "MP2 CCSD CCSD(T)"),
        ("fno-ccsd", "FNO-MP2 FNO-CCSD"),
    ],
)
def test_series_has_the_energy_of_each_method_on_the_way(method, names):
    model = random_model(2, 5)
    result = compute(model, method=method, target_error=0)
    rows, total = series_rows(result), 0.0
    assert [row.name for row in rows] == names.split()
    for row in rows:
        alone = compute(model, method=row.name, target_error=0)
        assert row.correlation_energy == pytest.approx(alone.correlation_energy, abs=1e-12)
        if row.correction:
            total += row.correction[0]
            assert total == pytest.approx(row.correlation_energy, abs=1e-12)
    (marked,) = (line.split() for line in format_report(result).splitlines() if "asked for" in line)
    assert marked[0] == method.upper()
    assert f"{result.correlation_energy:.10f}" in marked


def test_notebook_views_give_the_answer_and_escape_the_users_text():
    exact = compute(random_model(2, 4), method="sos-mp2")
    assert repr(exact) == f"<Result: SOS-MP2 total energy {exact.total_energy:.10f} +/- 0 Eh>"
    result = replace(with_notes(exact, {"molecule": "<i>A&B"}), warnings=("Cannot write <u>run.chk.",))
    assert repr(result).endswith(" Eh, 1 warning>")
    html = result._repr_html_()
    assert html.index(f"{result.total_energy:.10f}") < html.index("&lt;u&gt;run.chk") < html.index("<table>")
    assert f"<strong>{result.correlation_energy:.10f}</strong>" in html
    assert "&lt;i&gt;A&amp;B" in html
    assert not re.search("<[iu]>", html)
