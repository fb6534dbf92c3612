"""Create and save figures. matplotlib is optional, and is imported only when a figure is asked for."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .._base.errors import DiagMCError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, RED, GREEN, AMBER = "#0072b2", "#d55e00", "#009e73", "#e69f00"
"""Four colours that stay distinct with every common kind of colour blindness."""


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this size in inches. It needs no display, and leaves pyplot alone."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise DiagMCError("Pictures need matplotlib. Install it with `pip install matplotlib`.") from None
    return Figure(figsize=(width, height), layout="constrained")


def check_destination(path: str | os.PathLike[str]) -> None:
    """Refuse a picture that could not be saved, before the work that it shows is done."""
    formats = new_figure(1, 1).canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise DiagMCError(f"Cannot tell the format of {path}. End its name with .png, .pdf or .svg.")
    if not Path(path).parent.is_dir():
        raise DiagMCError(f"Cannot write {path}: there is no folder {Path(path).parent}.")


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    check_destination(path)
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise DiagMCError(f"Cannot write {path}: {error.strerror or error}.") from None
