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
    """An import finder that leaves the finding to those behind it."""

    def __init__(self, action: "Callable[[], None]") -> None:
        self.action = action

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name != "psi4":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                # A bare folder named psi4 is found too, as a package with no origin.
                if spec.origin is not None:
                    self._follow(spec.loader)
                return spec
        return None

    def _follow(self, loader: "Any") -> None:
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
    if os.environ.get("DIAGMC_AUTOLOAD", "").lower() not in ("0", "false", "no", "off"):
        after_psi4(lambda: _import_quietly(package))
