"""The settings of a job."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    order: int = 4
    scheme: str = "auto"
    target_error: float = 1e-4
    steps: int | None = None
    max_time: float = 3600.0
    seed: int | None = None
    unphysical_penalty: float | None = None
    exact_topologies: tuple[int, ...] = ()
    checkpoint: Path | None = None
    threads: int = 1
    memory: int = 2_000_000_000
    """Bytes."""
