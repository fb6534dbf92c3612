"""Draw docs/figures/accuracy.png from the stored errors and times."""

from pathlib import Path

import matplotlib.pyplot as plt
from accuracy_errors import ORBITALS, errors, rms
from matplotlib.ticker import FixedLocator, FormatStrFormatter, NullLocator

FIGURE = Path(__file__).parents[1] / "docs/figures/accuracy.png"
_PANELS = {"atomisation": "atomisation energies", "barriers": "barrier heights"}
_HALF_ORDERS = ("mp2.5", "mp3.5", "mp4.5")
_COLOURS = {"pbe0": "#0b5cad", "koomp2": "#e08a1e", "hf": "#a9a9a9"}
_INK = "#333333"


def draw(data, times):
    plt.rcParams.update({"font.size": 11, "axes.spines.top": False, "axes.spines.right": False})
    figure, panels = plt.subplots(1, 2, figsize=(10.5, 4.9), sharey=True, layout="constrained")
    for axes, (name, title) in zip(panels, _PANELS.items(), strict=True):
        _panel(axes, data, times, name)
        axes.set_title(f"{len(data['reactions'][name])} {title}", loc="left")
    panels[0].set_ylabel("rms error against CCSD(T) [kcal/mol]")
    job = times["job"]
    figure.supxlabel(f"CPU seconds of the whole job, for {job['molecule']}/cc-pVDZ", fontsize=11)
    figure.suptitle("Errors for small main-group molecules, beside the time of a job", fontweight="bold")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(FIGURE, dpi=130)


def _panel(axes, data, times, name):
    def place(method, orbitals):
        return times[orbitals][method], rms(errors(data, name, method, orbitals))

    def label(text, point, offset, colour, **style):
        axes.annotate(text, point, offset, textcoords="offset points", color=colour, va="center", **style)

    for orbitals, colour in _COLOURS.items():
        points, is_best = [place(method, orbitals) for method in _HALF_ORDERS], orbitals == "pbe0"
        style = {
            "color": colour,
            "lw": 2.6 if is_best else 1.4,
            "ms": 9 if is_best else 6,
            "zorder": 3 + is_best,
        }
        axes.plot(
            *zip(*points, strict=True), "o-", label=f"Half orders on\n{ORBITALS[orbitals]} orbitals", **style
        )
        for method, point in zip(_HALF_ORDERS, points, strict=True) if is_best else ():
            label(method.upper(), point, (9, 3), colour, ha="left", fontweight="bold")
    usual = {method: place(method, "hf") for method in ("mp2", "mp4")} | {"ccsd": place("ccsd", "cc")}
    axes.plot(*zip(*usual.values(), strict=True), "s", color=_INK, label="Usual methods")
    for method, point in usual.items():
        label(
            method.upper(),
            point,
            (0, -12 if (name, method) == ("barriers", "mp4") else 11),
            _INK,
            ha="center",
        )

    reference, quickest = times["cc"]["ccsd(t)"], times["hf"]["mp2"]
    axes.axvline(reference, color=_INK, ls="--", lw=1)
    label("time of Psi4's CCSD(T)", (reference, 3.5), (8, 0), _INK, rotation=90, ha="center")
    axes.axhspan(0.1, 1, color="#2e8b57", alpha=0.12, lw=0)
    axes.text(0.02, 0.03, "within 1 kcal/mol", color="#22673f", transform=axes.transAxes)
    axes.set(xscale="log", yscale="log", xlim=(quickest / 1.5, reference * 1.5), ylim=(0.3, 17))
    for axis, ticks in ((axes.xaxis, (1, 3, 10, 30, 100, 300)), (axes.yaxis, (0.5, 1, 2, 5, 10))):
        axis.set_major_locator(FixedLocator(ticks))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FormatStrFormatter("%g"))
