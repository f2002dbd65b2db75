"""What programs may rely on. Lines may be added to the pinned file, never taken out."""

import inspect
import re

import numpy as np
from helpers import finish

import dlalang
from dlalang.cli.main import COMMANDS

QUESTIONS = (
    "list",
    "check chol",
    "variants chol",
    "derive chol",
    "machine",
    "calls chol --alg chol3 n=64 b=32",
    *(f"{command} chol --alg chol3 n=64 b=32" for command in ("predict", "run", "tune", "accuracy", "explain")),
    "explain ai,ibc->abc --alg c-gemm --order F a=b=c=i=8",
    "models build chol --alg chol3 n=64 b=32",
    "models show dpotf2",
)
_DATA = ("sizes", "distances", "libraries")


def keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}{key}"
            yield from () if key in _DATA else keys(item, f"{path}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from keys(item, path)


def described(name, thing):
    parameters = inspect.signature(thing).parameters.values() if inspect.isroutine(thing) else None
    if parameters is None:
        return name
    return f"{name}({', '.join(str(parameter.replace(annotation=parameter.empty)) for parameter in parameters)})"


def test_names_flags_and_keys(dlac, golden):
    lines = [described(f"dlalang.{name}", getattr(dlalang, name)) for name in dlalang.__all__]
    plan = dlalang.plan("i,i", np.ones(2), np.ones(2))
    for label, thing in (("operation", dlalang.load("chol")), ("contraction", dlalang.load("i,i->")), ("plan", plan)):
        names = [name for name in dir(thing) if not name.startswith("_") or name == "__call__"]
        lines += [described(f"{label}.{name}", getattr(thing, name)) for name in names]
    for command in COMMANDS:
        flags = re.findall(r"^  (--[\w-]+)", dlac(f"{command} --help").out, re.MULTILINE)
        lines += [f"dlac {command} {flag}" for flag in sorted(flags)]
    for question in QUESTIONS:
        lines += [f"dlac {question} --json: {key}" for key in sorted(set(keys(dlac.json(question))))]
    golden("public.txt", "\n".join(lines) + "\n")


def test_the_program_tells_its_version():
    assert finish("--version").stdout == f"dlac {dlalang.__version__}\n"
