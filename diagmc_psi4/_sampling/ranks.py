"""The processes of a job. Rank 0 leads, and all messages but those of a sum go to it or come from it.

Nothing here waits inside MPI for what has not been sent. A wait polls and sleeps, so it leaves the core to
the chains, takes signals, and ends in an error as soon as the rank it waits for fails or exits.
"""

import atexit
import contextlib
import functools
import os
import signal
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DiagMCError
from .._base.machine import launched_ranks
from .._base.parallel import spans
from .._base.tasks import RankGroup
from .parcels import Bytes, Parcel

Value = TypeVar("Value")

LEADER = 0
PAUSE_SECONDS = 0.002
GRACE_SECONDS = 5.0
"""How long a rank that is about to end waits for the others; a launcher may kill them all when it does."""
MESSAGE_BYTES = 8_000_000
"""Much larger values go in pieces of this size, since a message is a copy, and must stay below 2 GiB."""
SUM_BYTES = 1_000_000
"""Of a piece of a sum, which then stays in the cache while it is added."""
_MESSAGE, _MEMORY = 0, 1
"""MPI tags."""
_SWITCH = "Set DIAGMC_MPI=0 to run each process as a job of its own."


class Message(NamedTuple):
    source: int
    job: int
    kind: str
    """'value', 'sum', 'chain' or 'outcome'; 'failed' when a rank gives up its job; 'left' when it exits.

    A long message travels as a 'parcel', with its sizes, and then each 'piece'.
    """
    content: Any


class Ranks:
    """With no communicator, this process alone."""

    def __init__(self, communicator: Any = None) -> None:
        self._communicator = communicator
        self.rank: int = communicator.Get_rank() if communicator else LEADER
        self.size: int = communicator.Get_size() if communicator else 1
        self.leads = self.rank == LEADER
        self.peers = range(1, self.size) if self.leads else range(1)
        self._job = 0
        self._gave_up = False
        self._inbox: list[Message] = []
        self._sending: deque[Any] = deque()
        self._arriving: dict[int, tuple[Parcel, deque[Bytes]]] = {}

    @contextlib.contextmanager
    def job(self) -> Iterator[None]:
        """If the block fails on one rank it fails on all, and the next job starts clean."""
        self._job += 1
        self._gave_up = False
        try:
            yield
        except BaseException as error:
            self.give_up(str(error) if isinstance(error, DiagMCError) else repr(error))
            raise

    def give_up(self, cause: str) -> None:
        if self._gave_up:
            return
        self._gave_up = True
        earlier = self._failure()
        cause = earlier.content if earlier else f"MPI rank {self.rank} failed: {cause}"
        for peer in self.peers:
            self.send(peer, "failed", cause)
        deadline = time.monotonic() + GRACE_SECONDS
        # The leader saves first.
        while not self.leads and not self._failure() and time.monotonic() < deadline:
            self._wait()

    def send(self, rank: int, kind: str, content: Any) -> None:
        """Returns at once, unless the message is long."""
        message = Message(self.rank, self._job, kind, content)
        parcel = Parcel.of(message)
        if sum(parcel.sizes) <= 2 * MESSAGE_BYTES:
            self._post(rank, message)
            return
        self._post(rank, message._replace(kind="parcel", content=parcel.sizes))
        for piece in parcel.pieces(MESSAGE_BYTES):
            self._post(rank, message._replace(kind="piece", content=piece))
            self._flush()
            if self._failure():
                return

    def take(self, kind: str, most: int | None = None, source: int | None = None) -> list[Message]:
        """The messages of this kind that have arrived. Raises if a peer has failed or left."""
        self._poll()
        taken, kept = list[Message](), []
        for message in self._inbox:
            wanted = message.job == self._job and message.kind == kind and len(taken) != most
            if wanted and source in (None, message.source):
                taken.append(message)
            elif message.job >= self._job or message.kind == "left":
                kept.append(message)
        self._inbox = kept
        if not taken and (failure := self._failure()):
            raise DiagMCError(failure.content)
        return taken

    def broadcast(self, value: Value) -> Value:
        """The leader's value."""
        if not self.leads:
            return self._next("value").content
        for peer in self.peers:
            self.send(peer, "value", value)
        self._flush()
        return value

    def gather(self, value: Value) -> list[Value]:
        """On the leader, every rank's value in order."""
        if not self.leads:
            self.send(LEADER, "value", value)
            self._flush()
            return []
        return [value, *(self._next("value", peer).content for peer in self.peers)]

    def leaders_copy(self, value: Value) -> Value:
        """`broadcast`, but nothing large is sent if every rank has the same already."""
        if self.size == 1 or self.broadcast(len(set(self.gather(Parcel.of(value).digest()))) == 1):
            return value
        return self.broadcast(value)

    def group(self, threads: int) -> RankGroup | None:
        return (
            RankGroup(self.rank, self.size, self.broadcast(threads), self.add_up) if self.size > 1 else None
        )

    def add_up(self, values: Floats) -> None:
        """Replace the contiguous `values` by their sum over the ranks, with the same bits on all.

        Each piece goes round the ranks twice: to collect their shares, and to hand out the sum.
        """
        flat, following = values.reshape(-1), (self.rank + 1) % self.size
        for span in spans(len(flat), self.size * min(SUM_BYTES, MESSAGE_BYTES) // flat.itemsize):
            pieces = np.array_split(flat[span], self.size)
            for step in range(2 * self.size - 2):
                leaving, piece = (pieces[(self.rank - step - back) % self.size] for back in (0, 1))
                self._post_piece(following, leaving)
                arrived = self._next("sum").content
                if step >= self.size - 1:
                    piece[:] = 0.0 if arrived is None else arrived
                elif arrived is not None:
                    piece += arrived
        self._flush()

    def leave(self) -> None:
        """At exit. A peer that still waits for this rank gets an error in place of a hang."""
        self._job += 1
        cause = f"MPI rank {self.rank} ended without running this job; see its output. {_SWITCH}"
        for peer in self.peers:
            self.send(peer, "left", cause)
        deadline = time.monotonic() + GRACE_SECONDS
        while time.monotonic() < deadline and (
            self._sending or sum(message.kind == "left" for message in self._inbox) < len(self.peers)
        ):
            self._wait()

    def _post(self, rank: int, message: Message) -> None:
        self._sending.append(self._communicator.isend(message, rank, _MESSAGE))

    def _post_piece(self, rank: int, piece: Floats) -> None:
        """Of a sum: its memory goes as it is, ahead of the message, unless it holds only zeros."""
        shape = (len(piece), piece.dtype.str) if piece[::97].any() or piece.any() else None
        if shape:
            self._sending.append(self._communicator.Isend(piece.view(np.uint8), rank, _MEMORY))
        self._post(rank, Message(self.rank, self._job, "sum", shape))

    def _receive(self, message: Message) -> None:
        if message.kind == "sum" and message.content:
            message = message._replace(content=np.empty(*message.content))
            self._communicator.Recv(message.content.view(np.uint8), message.source, _MEMORY)
        if message.kind == "parcel":
            parcel = Parcel.empty(message.content)
            self._arriving[message.source] = parcel, deque(parcel.pieces(MESSAGE_BYTES))
        elif message.kind != "piece":
            self._arriving.pop(message.source, None)  # its sender gave up
            self._inbox.append(message)
        elif message.source in self._arriving:  # else there was no memory for it
            parcel, missing = self._arriving[message.source]
            missing.popleft()[:] = message.content
            if not missing:
                self._receive(parcel.value())

    def _next(self, kind: str, source: int | None = None) -> Message:
        start = time.monotonic()
        while not (messages := self.take(kind, 1, source)):
            _pause(start)
        return messages[0]

    def _flush(self) -> None:
        """A long message moves only while its sender is inside MPI."""
        start = time.monotonic()
        self._poll()
        while self._sending and not self._failure():
            _pause(start)
            self._poll()

    def _failure(self) -> Message | None:
        for message in self._inbox:
            if (message.kind == "failed" and message.job == self._job) or (
                message.kind == "left" and message.job <= self._job
            ):
                return message
        return None

    def _wait(self) -> None:
        time.sleep(PAUSE_SECONDS)
        self._poll()

    def _poll(self) -> None:
        while self._sending and self._sending[0].Test():
            self._sending.popleft()
        while self._communicator and (arrived := self._communicator.improbe(tag=_MESSAGE)):
            self._receive(arrived.recv())


def _pause(start: float) -> None:
    """In a wait that began at `start`. The pieces of a sum follow one another faster than a sleep ends."""
    if time.monotonic() - start < 5 * PAUSE_SECONDS:  # longer than a peer's sleep
        os.sched_yield()
    else:
        time.sleep(PAUSE_SECONDS)


def _end_launch_after_crash() -> None:
    """MPICH's launcher ends a job if a rank dies of a signal, but not if one fails before it starts MPI.

    The others would wait for it for ever. A script that has this package only through Psi4 is left alone.
    """
    package = __name__.partition(".")[0]
    script_uses_package = any(
        str(getattr(value, "__module__", None) or getattr(value, "__name__", "")).startswith(package)
        for value in vars(sys.modules["__main__"]).values()
    )
    if script_uses_package and hasattr(sys, "last_value"):  # set by an uncaught exception
        sys.stdout.flush()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


if launched_ranks() > 1:
    atexit.register(_end_launch_after_crash)


@functools.cache
def connect() -> Ranks:
    """mpi4py is imported only under a launcher, because importing it starts MPI."""
    atexit.unregister(_end_launch_after_crash)
    launched = launched_ranks()
    if launched == 1 and os.environ.get("DIAGMC_MPI") != "1":
        return Ranks()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise DiagMCError(
            f"This is one of several processes under an MPI launcher, but mpi4py does not load ({error}). "
            f"Install it with `pip install mpi4py`. {_SWITCH}"
        ) from None
    if MPI.COMM_WORLD.Get_size() == 1 < launched:
        raise DiagMCError(
            f"The launcher started {launched} processes, but MPI sees only one. Use the launcher of the "
            f"MPI library that mpi4py uses; srun may need --mpi=pmix or --mpi=pmi2. {_SWITCH}"
        )
    ranks = Ranks(MPI.COMM_WORLD.Dup())
    atexit.register(lambda: None if MPI.Is_finalized() else ranks.leave())
    return ranks
