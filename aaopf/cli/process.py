"""Settings that suit the command, and that a library has no right to make."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
from types import ModuleType


def own_the_process() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the workers use the cores
    # A Pyomo instance is millions of long-lived objects, which are not worth collecting at exit.
    gc.set_threshold(1_000_000, 4, 100)
    atexit.register(gc.freeze)
    if sys.platform == "linux":  # nor in a worker, which would copy every page that it looked at
        os.register_at_fork(after_in_child=gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _import_numpy_lightly()
    _import_scipy_lightly()


class _Deferred(ModuleType):
    """Stands for a module until something asks for a name in it."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self.__name__), name)


def _import_numpy_lightly() -> None:
    """SciPy takes every name of NumPy's, which would load these parts."""
    numpy = importlib.import_module("numpy")
    for part in {"f2py", "testing", "polynomial", "char", "ctypeslib"} - vars(numpy).keys():
        setattr(numpy, part, _Deferred(f"numpy.{part}"))


def _import_scipy_lightly() -> None:
    """Pyomo imports these parts of SciPy in case they are needed, which takes most of a second.

    Stand-ins answer those imports. SciPy still loads each part when something first uses it.
    """
    unused = {f"scipy.{part}" for part in ("stats", "integrate", "spatial")} - sys.modules.keys()
    sys.modules.update({name: ModuleType(name) for name in unused})
    try:
        importlib.import_module("pyomo.common.dependencies")
        importlib.import_module("scipy")
    finally:
        for name in unused:
            del sys.modules[name]
