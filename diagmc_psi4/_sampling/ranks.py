"""Messages between the MPI ranks of a job.

Rank 0 is the leader. Every message goes to it or comes from it, except those of `Ranks.add_up`.

Nothing here blocks inside MPI on something that has not been sent. A waiting rank polls and sleeps. So it
leaves its core to the sampling, takes signals, and raises an error as soon as its peer fails or exits.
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
from .serialised import Bytes, Serialised

Value = TypeVar("Value")

LEADER = 0
PAUSE_SECONDS = 0.002
GRACE_SECONDS = 5.0
"""The time that a rank waits for the others before it ends, since the launcher may then kill them all."""
MESSAGE_BYTES = 8_000_000
"""The size of the pieces in which a long value travels. MPI copies each, and allows at most 2 GiB."""
SUM_BYTES = 1_000_000
"""The size of the pieces of a sum, small enough to stay in the cache while they are added."""
_MESSAGE, _MEMORY = 0, 1
"""The MPI tags of pickled messages, and of the raw memory that a sum sends."""
_PROBE_STEP = 97
"""A look at every so many elements finds most pieces that are not zero, without reading them whole."""
_SWITCH = "Set DIAGMC_MPI=0 to run each process as a job of its own."


class Message(NamedTuple):
    """One message between two ranks. `job` counts the jobs of the process, to tell stale messages apart."""

    source: int
    job: int
    kind: str
    """One of 'value', 'sum', 'chain' and 'outcome'; 'failed' if a rank gives up its job; 'left' if it exits.

    A long message travels as a 'header', which holds its sizes, and then as one 'piece' after another.
    """
    content: Any


class Ranks:
    """This process's connection to the other ranks. Without a communicator, it is the only rank."""

    def __init__(self, communicator: Any = None) -> None:
        self._communicator = communicator
        self.rank: int = communicator.Get_rank() if communicator else LEADER
        self.size: int = communicator.Get_size() if communicator else 1
        self.leads = self.rank == LEADER
        self.peers = range(1, self.size) if self.leads else range(1)
        """The ranks that this one talks to: all others for the leader, and the leader for the others."""
        self._job = 0
        self._gave_up = False
        self._inbox: list[Message] = []
        self._sending: deque[Any] = deque()
        self._arriving: dict[int, tuple[Serialised, deque[Bytes]]] = {}

    @contextlib.contextmanager
    def job(self) -> Iterator[None]:
        """Run the block as one job. If it fails on one rank it fails on all, and the next starts clean."""
        self._job += 1
        self._gave_up = False
        try:
            yield
        except BaseException as error:
            self.give_up(str(error) if isinstance(error, DiagMCError) else repr(error))
            raise

    def give_up(self, cause: str) -> None:
        """Tell the peers that this job has failed, and why."""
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
        """Send a message to `rank`. This returns at once, unless the message is long."""
        message = Message(self.rank, self._job, kind, content)
        serialised = Serialised.of(message)
        if sum(serialised.sizes) <= 2 * MESSAGE_BYTES:
            self._post(rank, message)
            return
        self._post(rank, message._replace(kind="header", content=serialised.sizes))
        for piece in serialised.pieces(MESSAGE_BYTES):
            self._post(rank, message._replace(kind="piece", content=piece))
            self._flush()
            if self._failure():
                return

    def take(self, kind: str, most: int | None = None, source: int | None = None) -> list[Message]:
        """Return up to `most` messages of this kind that have arrived. Raise if a peer has failed or left."""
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
        """Return the leader's value on every rank."""
        if not self.leads:
            return self._next("value").content
        for peer in self.peers:
            self.send(peer, "value", value)
        self._flush()
        return value

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, in order, on the leader. The other ranks get an empty list."""
        if not self.leads:
            self.send(LEADER, "value", value)
            self._flush()
            return []
        return [value, *(self._next("value", peer).content for peer in self.peers)]

    def leaders_copy(self, value: Value) -> Value:
        """Return the leader's value, as `broadcast` does, but send only a hash if all ranks have it."""
        if self.size == 1 or self.broadcast(len(set(self.gather(Serialised.of(value).digest()))) == 1):
            return value
        return self.broadcast(value)

    def group(self, threads: int) -> RankGroup | None:
        """Return these ranks for the task runner, or None for one rank. All ranks must call this."""
        return (
            RankGroup(self.rank, self.size, self.broadcast(threads), self.add_up) if self.size > 1 else None
        )

    def add_up(self, values: Floats) -> None:
        """Replace the contiguous `values` by their sum over the ranks, with the same bits on all.

        This is a ring all-reduce. Each piece goes round the ranks twice: to collect their shares, and to hand
        out the sum.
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
        """Say that this process exits, so that a peer which still waits for it gets an error and no hang."""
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
        """Send a piece of a sum. Its raw memory goes ahead of the message, unless it holds only zeros."""
        shape = (len(piece), piece.dtype.str) if piece[::_PROBE_STEP].any() or piece.any() else None
        if shape:
            self._sending.append(self._communicator.Isend(piece.view(np.uint8), rank, _MEMORY))
        self._post(rank, Message(self.rank, self._job, "sum", shape))

    def _receive(self, message: Message) -> None:
        """Put a message in the inbox, or add it to the long message that it is a piece of."""
        if message.kind == "sum" and message.content:
            message = message._replace(content=np.empty(*message.content))
            self._communicator.Recv(message.content.view(np.uint8), message.source, _MEMORY)
        if message.kind == "header":
            serialised = Serialised.empty(message.content)
            self._arriving[message.source] = serialised, deque(serialised.pieces(MESSAGE_BYTES))
        elif message.kind != "piece":
            self._arriving.pop(message.source, None)  # its sender gave up
            self._inbox.append(message)
        elif message.source in self._arriving:  # else there was no memory for it
            serialised, missing = self._arriving[message.source]
            missing.popleft()[:] = message.content
            if not missing:
                self._receive(serialised.value())

    def _next(self, kind: str, source: int | None = None) -> Message:
        """Wait for the next message of this kind, and return it."""
        start = time.monotonic()
        while not (messages := self.take(kind, 1, source)):
            _pause(start)
        return messages[0]

    def _flush(self) -> None:
        """Wait until all sends have finished. A long message moves only while its sender is inside MPI."""
        start = time.monotonic()
        self._poll()
        while self._sending and not self._failure():
            _pause(start)
            self._poll()

    def _failure(self) -> Message | None:
        """Return the message of a peer that has given up this job or has exited, if there is one."""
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
    """Pause in a wait that began at `start`. At first it only yields, as a sum's pieces follow quickly."""
    if time.monotonic() - start < 5 * PAUSE_SECONDS:  # longer than a peer's sleep
        os.sched_yield()
    else:
        time.sleep(PAUSE_SECONDS)


def _end_launch_after_crash() -> None:
    """Turn an uncaught exception before MPI has started into a signal, so that the launcher ends the job.

    MPICH's launcher ends a job if a rank dies of a signal, but not if one fails before it starts MPI. The
    others would wait for ever. A script that has this package only through Psi4 is left alone.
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
    """Return the ranks of this process. mpi4py is imported only under a launcher, since that starts MPI."""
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
