"""Dense linear algebra, written as mathematics and compiled to the fastest algorithm.

The names in `__all__` are the public interface. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dlalang.compiler import COMPILER as _COMPILER
from dlalang.version import __version__

if TYPE_CHECKING:
    from dlalang import linalg
    from dlalang.api.loading import load, loads
    from dlalang.arrays.functions import einsum, tensordot, transpose
    from dlalang.arrays.plan import plan
    from dlalang.engine.results import Result
    from dlalang.errors import Error, NumericalError
    from dlalang.experiments.runner import experiment
    from dlalang.syntax.diagnostics import CompileError

__all__ = [
    "CompileError",
    "Error",
    "NumericalError",
    "Result",
    "__version__",
    "einsum",
    "experiment",
    "linalg",
    "load",
    "loads",
    "plan",
    "tensordot",
    "transpose",
]

_HOMES = {
    "CompileError": "syntax.diagnostics",
    "Error": "errors",
    "NumericalError": "errors",
    "Result": "engine.results",
    "einsum": "arrays.functions",
    "experiment": "experiments.runner",
    "load": "api.loading",
    "loads": "api.loading",
    "plan": "arrays.plan",
    "tensordot": "arrays.functions",
    "transpose": "arrays.functions",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, which keeps the start of `dlac` short."""
    if name == "linalg":
        with _COMPILER.at_work():
            return import_module("dlalang.linalg")
    if name not in _HOMES:
        raise AttributeError(f"module 'dlalang' has no attribute '{name}'")
    with _COMPILER.at_work():
        globals()[name] = getattr(import_module(f"dlalang.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
