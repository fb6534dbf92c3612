"""Holds back the signals that end a job, so that it can save first."""

import signal
import threading

_ENDING_NAMES = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
"""The signals from `kill`, from a terminal that closes, and from batch systems.

Grid Engine sends SIGUSR2 before it kills a job, and SIGXCPU at a soft limit on CPU time or memory.
"""
_ENDING = [getattr(signal, name) for name in _ENDING_NAMES if hasattr(signal, name)]


class HeldTermination:
    """This context manager only notes those signals. They take effect at `release` or the block's end."""

    def __init__(self) -> None:
        self.pending: signal.Signals | None = None
        usual = {number: signal.getsignal(number) or signal.SIG_DFL for number in _ENDING}
        can_hold = threading.current_thread() is threading.main_thread()
        self._usual = {number: one for number, one in usual.items() if can_hold and one != signal.SIG_IGN}

    def __enter__(self) -> "HeldTermination":
        for number in self._usual:
            signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)
        pending, self.pending = self.pending, None
        if pending:
            signal.raise_signal(pending)

    def release(self) -> None:
        """Let the pending signal take effect. This returns only if the program's own handler lets it live."""
        self.__exit__()
        self.__enter__()

    def _note(self, number: int, frame: object) -> None:
        self.pending = signal.Signals(number)
