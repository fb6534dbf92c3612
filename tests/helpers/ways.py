"""Small systems are always summed exactly. This makes them use the algorithms of large ones."""

from contextlib import contextmanager
from unittest.mock import patch

from diagmc_psi4._contractions.ladder_forms import LadderEstimates
from diagmc_psi4._schemes import triples_choice as choice
from diagmc_psi4._triples.algorithms import Algorithms, Kind

KINDS = {
    "draws": Kind.STORED_SAMPLES,
    "streamed draws": Kind.STREAMED_SAMPLES,
    "blocks": Kind.STORED_BLOCKS,
    "fitted blocks": Kind.FITTED_BLOCKS,
}


@contextmanager
def with_drawn_rows():
    """The forms of fitted <ab||cd> are estimated from a few rows."""
    usual = LadderEstimates.__init__

    def start(estimates, *arguments):
        usual(estimates, *arguments)
        estimates.samples_rows = True

    with patch.object(LadderEstimates, "__init__", start):
        yield


@contextmanager
def forced(name):
    """Where the goal allows it. From order 5 it only decides between draws and sums."""
    usual = Algorithms.within

    def within(algorithms, memory):
        draws, blocks = (
            [way for way in own if way.kind is KINDS[name]] for own in (algorithms.samples, algorithms.blocks)
        )
        return (*(draws or [None]), *(blocks or [None])) if draws or blocks else usual(algorithms, memory)

    with (
        patch.object(Algorithms, "within", within),
        patch.object(choice, "free_cost_after", lambda flop: 0.0),
        patch.object(choice, "_projection", lambda job, samplers: (1.0, -1e99 if "draws" in name else 1e99)),
    ):
        yield
