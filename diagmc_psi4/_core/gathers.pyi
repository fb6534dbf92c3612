from .._base.arrays import Floats, Ints

def move_columns(
    matrix: Floats, rows: Ints, sources: Ints, out: Floats, places: Ints, targets: Ints
) -> None: ...
def fold_pairs(x: Floats, p: Ints, q: Ints, sign: int, factor: float, out: Floats) -> None: ...
def add_unfolded(part: Floats, p: Ints, q: Ints, sign: int, out: Floats) -> None: ...
def complete_rows(triangle: Floats, offsets: Ints, widths: Ints, first: int, out: Floats) -> None: ...
def crossed_pairs(
    triangle: Floats,
    row_starts: Ints,
    places: Ints,
    irreps: Ints,
    irrep: int,
    starts: Ints,
    partners: Ints,
    first: int,
    lowest: int,
    highest: int,
    out: Floats,
) -> None: ...
def crossed_mixed_pairs(
    triangle: Floats,
    row_starts: Ints,
    places: Ints,
    starts: Ints,
    partners: Ints,
    first: int,
    lowest: int,
    highest: int,
    out: Floats,
) -> None: ...
