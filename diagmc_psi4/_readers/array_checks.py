"""Check a user's arrays. Large ones are read a slice at a time, so that no check needs a second array."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.errors import DiagMCError
from .._integrals.packed import ROUNDING
from .._theory.spin_orbitals import Array

Namer = Callable[[Sequence[int]], str]
"""A function that names an element, by its indices from 0, as the user would."""
NO_IMAGINARY_PART = 1e-12
"""The size up to which an imaginary part counts as zero."""


def numbers(name: str, values: Any) -> Array:
    """Return the values as an array without copying them, or refuse the argument by its `name`."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DiagMCError(f"{name} must be an array of numbers, but its parts differ in shape.") from error
    if array.dtype.kind not in "iufc":
        raise DiagMCError(f"{name} must hold numbers, not {array.dtype.name}.")
    return array


def finite(name: str, values: Any) -> Array:
    """Return the values in double precision, and as real numbers if they have no imaginary parts."""
    array = numbers(name, values)
    slices = array if array.ndim > 2 else [array]
    if not all(np.isfinite(one).all() for one in slices):
        raise DiagMCError(f"{name} holds a NaN or an infinity. Check the calculation that produced it.")
    if np.iscomplexobj(array) and any(
        np.abs(one.imag).max(initial=0.0) > NO_IMAGINARY_PART for one in slices
    ):
        return np.asarray(array, dtype=np.complex128)
    return np.asarray(array.real, dtype=np.float64)


def real(name: str, values: Any) -> Array:
    array = finite(name, values)
    if np.abs(array.imag).max(initial=0.0) > ROUNDING:
        raise DiagMCError(f"{name} is complex, but must be real.")
    return array.real


def one_number(name: str, value: Any) -> float:
    array = real(name, value)
    if array.ndim:
        raise DiagMCError(f"{name} must be one number, not an array of shape {array.shape}.")
    return float(array)


def subscripted(name: str) -> Namer:
    return lambda indices: f"{name}[{', '.join(map(str, indices))}]"


def asymmetry(
    array: Array, axes: Sequence[int], element: Namer, sign: int = 1, conjugate: bool = False
) -> str | None:
    """Name the element that differs most from its partner, or return None if they all agree.

    The partner is `sign` times array.transpose(axes), or its complex conjugate. `axes` is its own inverse.
    """
    largest = worst = 0.0
    place: tuple[int, ...] = ()
    for p, (own, other) in enumerate(zip(array, array.transpose(axes), strict=True)):
        differences = np.abs(own - sign * (other.conj() if conjugate else other))
        largest = max(largest, np.abs(own).max())
        if differences.max() > worst:
            worst, place = differences.max(), (p, *np.unravel_index(differences.argmax(), differences.shape))
    if worst <= ROUNDING * largest:
        return None
    partner = tuple(place[axis] for axis in axes)
    if partner == place:
        return f"{element(place)} is {array[place]:.8g}"
    return f"{element(place)} is {array[place]:.8g}, but {element(partner)} is {array[partner]:.8g}"


def require_hermitian(name: str, array: Array, axes: Sequence[int], element: Namer | None = None) -> None:
    """Refuse an array that differs from the complex conjugate of array.transpose(axes)."""
    if finding := asymmetry(array, axes, element or subscripted(name), conjugate=True):
        raise DiagMCError(
            f"{name} is not Hermitian: {finding}. Give every element, and check the order of the indices. "
            "A transcorrelated or other non-Hermitian Hamiltonian cannot be used."
        )
