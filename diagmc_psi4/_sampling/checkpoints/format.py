"""Writes and reads checkpoints, which are NumPy .npz archives with a JSON header.

docs/internals/checkpoint-format.md describes the contents. Every released version must stay readable.
"""

import io
import json
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import DiagMCError
from ..goal import Goal
from ..identity import Identity
from ..partial_sum import PartialSum
from ..profile import Profile
from ..run import Outcome, Run
from ..schedule import Chain
from ..tally import BINS, Tally
from ..terms import Convergence, ExactTerm, Term
from .record import Record
from .storage import previous_save

FORMAT_VERSION = 4
HEADER = "diagmc"
_SUM_FIELDS = ("name", "piece_cost", "guided", "seconds")
_ZIP_START, _ZIP_NAME_OFFSET = b"PK\x03\x04", 30


class _Damaged(DiagMCError):
    """This error means that the file starts like a checkpoint, but cannot be read to its end."""


def encode(record: Record) -> bytes:
    """Return the bytes of the checkpoint file for `record`."""
    run = record.run
    header = {
        "format_version": FORMAT_VERSION,
        "job": asdict(record.identity),
        "goal": asdict(record.goal),
        "seed": run.seed,
        "exact": [
            asdict(exact.term)
            | {"energy": float(exact.energy), "seconds": exact.seconds, "single": exact.single}
            for exact in run.exact
        ],
        "samplers": [
            {
                "profile": asdict(tally.profile),
                "steps": tally.steps,
                "chains": tally.chains,
                "seconds": tally.seconds,
            }
            for tally in run.tallies
        ],
        "shares": run.shares,
        "cut": run.cut and {"chain": asdict(run.cut.chain), "seconds": run.cut.seconds},
        "history": run.history,
        "seconds": run.seconds,
        "notes": run.notes,
        "tuning": list(record.tuning),
        "same_spin": run.same_spin,
        "convergence": run.convergence and asdict(run.convergence),
        "amplitudes": len(record.amplitudes),
        "planned": record.planned,
        "sums": [
            {name: getattr(partial, name) for name in _SUM_FIELDS}
            | {"terms": list(map(asdict, partial.terms))}
            for partial in run.sums
        ],
    }
    arrays: dict[str, Any] = {HEADER: np.array(json.dumps(header, allow_nan=False).encode())}
    arrays |= {f"bins_{k}": tally.rows for k, tally in enumerate(run.tallies)}
    arrays |= {f"tuning_{k}": values for k, values in enumerate(record.tuning.values())}
    arrays |= {f"amplitudes_{k}": values for k, values in enumerate(record.amplitudes)}
    for k, partial in enumerate(run.sums):
        arrays |= {
            f"strata_{k}": partial.rows,
            f"labels_{k}": partial.labels,
            f"gauge_{k}": partial.fingerprint,
        }
    if run.cut:
        arrays["cut"] = run.cut.rows
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load(path: Path) -> Record:
    """Return the record in the file or, if that is damaged, the record in the save before it."""
    try:
        return _load(path)
    except _Damaged as damage:
        previous = previous_save(path)
        try:
            record = _load(previous)
        except DiagMCError:
            raise damage from None
    return replace(
        record, damage=f"{path} was cut off or damaged, so the save before it was used: {previous}."
    )


def _load(path: Path) -> Record:
    foreign = DiagMCError(f"{path} is not a DiagMC checkpoint, and was left as it is. Name another file.")
    try:
        if path.exists() and not path.is_file():
            raise foreign
        file = path.open("rb")
    except OSError as error:
        raise DiagMCError(f"The checkpoint {path} cannot be read: {error.strerror}.") from None
    with file:
        start = file.read(_ZIP_NAME_OFFSET + len(HEADER))
        try:
            with zipfile.ZipFile(file) as archive:
                return _decode(path, archive)
        except DiagMCError:
            raise
        except Exception as error:  # zipfile, NumPy and json each have many ways to reject bad bytes
            if not _starts_as_checkpoint(start):
                raise foreign from None
            raise _Damaged(
                f"The checkpoint {path} is cut off or damaged, and there is no earlier save to go by. "
                "Restore a copy, or delete it to start again."
            ) from error


def _starts_as_checkpoint(start: bytes) -> bool:
    """Return whether these first bytes could be those of a checkpoint that was cut off.

    A crash can also leave a file that is empty or all zeros.
    """
    named = _ZIP_START.startswith(start[: len(_ZIP_START)]) and HEADER.encode().startswith(
        start[_ZIP_NAME_OFFSET:]
    )
    return named or not any(start)


def _decode(path: Path, archive: zipfile.ZipFile) -> Record:
    """Return the record in an open archive. Inconsistent contents raise errors that `_load` explains."""

    def array(name: str) -> Any:
        # Reading the member whole has zipfile test its checksum.
        return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

    def sums(name: str, profile: Profile, count: int | None = None) -> Floats:
        rows = array(name).astype(np.float64)
        if rows.shape != (count or len(rows), profile.width) or not np.isfinite(rows).all():
            raise ValueError(name)
        return rows

    header = json.loads(array(HEADER).item())
    if header["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise DiagMCError(
            f"The checkpoint {path} has format version {header['format_version']}, and this diagmc_psi4 "
            f"reads versions up to {FORMAT_VERSION}. Upgrade diagmc_psi4, or name another file."
        )
    if header["format_version"] == 1:
        header |= {"planned": True, "sums": []}
    tallies = []
    for k, sampler in enumerate(header["samplers"]):
        plain = sampler["profile"]
        terms = tuple(Term(**term) for term in plain["terms"])
        profile = Profile(**plain | {"terms": terms, "updates": tuple(plain["updates"])})
        rows = sums(f"bins_{k}", profile, BINS)
        tallies.append(Tally(profile, rows, sampler["steps"], sampler["chains"], sampler["seconds"]))
    cut = None
    if header["cut"]:
        chain = Chain(**header["cut"]["chain"])
        cut = Outcome(chain, sums("cut", tallies[chain.sampler].profile), header["cut"]["seconds"])
    this_round, next_round = map(tuple, header["shares"])
    run = Run(
        seed=header["seed"],
        exact=tuple(
            ExactTerm(
                Term(e["name"], e["order"], e.get("weight", 1.0)),
                e["energy"],
                e["seconds"],
                e.get("single", False),
            )
            for e in header["exact"]
        ),
        tallies=tuple(tallies),
        shares=(this_round, next_round),
        notes=header["notes"],
        cut=cut,
        history=tuple((steps, error) for steps, error in header["history"]),
        seconds=header["seconds"],
        same_spin=header.get("same_spin"),
        convergence=Convergence(**header["convergence"]) if header.get("convergence") else None,
        sums=tuple(
            _partial_sum(plain, *(array(f"{name}_{k}") for name in ("gauge", "labels", "strata")))
            for k, plain in enumerate(header["sums"])
        ),
    )
    tuning = {name: array(f"tuning_{k}") for k, name in enumerate(header["tuning"])}
    job, goal = Identity(**header["job"]), Goal(**header["goal"])
    amplitudes = [array(f"amplitudes_{k}") for k in range(header.get("amplitudes", 0))]
    return Record(job, goal, tuning, run, header["planned"], None, header["format_version"], amplitudes)


def _partial_sum(plain: dict[str, Any], fingerprint: Floats, labels: Any, rows: Floats) -> PartialSum:
    """Return the state of a finite sum from its header entry and its arrays, after checking their shapes."""
    terms, counts = tuple(Term(**term) for term in plain["terms"]), np.bincount(labels)
    if rows.shape != (len(counts), (1 + len(terms)) ** 2) or not (rows[:, 0] <= counts).all():
        raise ValueError(plain["name"])
    fields = {name: plain[name] for name in _SUM_FIELDS}
    return PartialSum(**fields, terms=terms, fingerprint=fingerprint, labels=labels, counts=counts, rows=rows)
