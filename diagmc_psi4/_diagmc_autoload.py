"""Runs an action as soon as Psi4 has been imported, without importing it.

setup.py also installs this file as a top-level module, which diagmc_psi4.pth imports in every Python
process. So it must import nothing that the interpreter has not loaded already.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any


class _Psi4Watcher:
    """This import finder watches for Psi4, and leaves the actual finding to the finders behind it."""

    def __init__(self, action: "Callable[[], None]") -> None:
        self.action = action

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name == "mpi4py.MPI" and "psi4" in sys.modules:
            # Psi4 imports this if it can, and expects an ImportError if it cannot. But the mpi4py that our
            # `mpi` extra installs raises a RuntimeError on a machine that has no MPI library.
            try:
                return self._ask_other_finders(name, path, target)
            except RuntimeError as error:
                raise ImportError(str(error), name=name) from error
        if name != "psi4":
            return None
        spec = self._ask_other_finders(name, path, target)
        # A bare folder named psi4 is found too, as a package with no origin.
        if spec is not None and spec.origin is not None:
            self._act_after_loading(spec.loader)
        return spec

    def _ask_other_finders(self, name: str, path: "Any", target: "Any") -> "ModuleSpec | None":
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                return spec
        return None

    def _act_after_loading(self, loader: "Any") -> None:
        load = loader.exec_module

        def load_then_act(module: "ModuleType") -> None:
            load(module)
            if self in sys.meta_path and _is_psi4(module):
                sys.meta_path.remove(self)
                self.action()

        loader.exec_module = load_then_act


def _is_psi4(module: "ModuleType | None") -> bool:
    return hasattr(module, "driver") and hasattr(module, "core")


def after_psi4(action: "Callable[[], None]") -> None:
    """Run `action` now if Psi4 has been imported, and otherwise as soon as it is."""
    if _is_psi4(sys.modules.get("psi4")):
        action()
    else:
        sys.meta_path.insert(0, _Psi4Watcher(action))


def _import_quietly(package: str) -> None:
    import contextlib
    import warnings

    # A broken install must not break Psi4. The package's own warning fails this import too, so that an
    # explicit `import diagmc_psi4` tries again, and shows it.
    with contextlib.suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", category=UserWarning, module=package)
        __import__(package)


def at_start_up(package: str) -> None:
    """Arrange that `import psi4` also imports `package`, unless DIAGMC_AUTOLOAD turns that off."""
    if os.environ.get("DIAGMC_AUTOLOAD", "").lower() not in ("0", "false", "no", "off"):
        after_psi4(lambda: _import_quietly(package))
