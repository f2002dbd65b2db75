"""Compiles algorithms/numpy/linalg.dla ahead of its calls: a shared library, and a list of what is in it.

A wheel is built with this, and a checkout uses it on first use.
"""

import json
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from dlalang import files, places
from dlalang.arrays.routines import formals_of
from dlalang.blocked.compose import compose
from dlalang.blocked.family import Variant
from dlalang.codegen import low, survey
from dlalang.codegen.builder import ModuleBuilder
from dlalang.codegen.entries import packed_entry
from dlalang.codegen.interfaces import Hooks, parameters
from dlalang.codegen.lanes.lower import lane_count, lane_function
from dlalang.codegen.llvm_printer import Linkage, llvm_source
from dlalang.dtypes import DType
from dlalang.kernels.isa import ISAS, Isa
from dlalang.native import cc, jit
from dlalang.sources import modules
from dlalang.sources.contents import Module

TYPES = (DType.D, DType.Z)
"""NumPy computes in these, whatever it is given."""


@cache
def checked(dtype: DType) -> Module:
    return modules.load_file(places.bundled("algorithms") / "numpy/linalg.dla", dtype)


def outside(module: low.Module) -> list[tuple[str, str]]:
    return [(s.name, s.origin) for s in survey.externals(module) if s.origin not in ("libc", "libm")]


def linked(text: str, isa: Isa) -> bytes:
    code = jit.linkable_object(text, isa, thorough=True)
    return cc.product({"linalg.o": code}, ["-shared", "-Wl,-z,noexecstack", "linalg.o", "-lm"])


def write(isa: Isa, library: Path) -> None:
    """The list goes beside the library."""
    module, operations = ModuleBuilder(), {}
    for dtype in TYPES:
        for name in checked(dtype).subjects:
            operation = checked(dtype).operations[name]
            operations[dtype.letter + name] = {
                "operands": [formal._asdict() | {"stored": formal.stored.value} for formal in formals_of(operation)],
                "entries": dict(_entries(dtype.letter + name, checked(dtype).families[operation], isa, module)),
            }
    whole = module.finish(f"dlalang.linalg for {isa.name}")
    content = linked(llvm_source(whole, Linkage(through_pointers=True)), isa)
    files.write_text(library.with_suffix(".json"), json.dumps({"outside": outside(whole), "operations": operations}))
    with files.replacing(library) as file:
        file.write(content)


def _entries(name: str, variants: list[Variant], isa: Isa, module: ModuleBuilder) -> Iterator[tuple[str, Any]]:
    """For each kind: the symbol, the parameters, and the lanes."""
    ours, reference, tasks = (compose(variant, isa.name) for variant in variants)
    for kind, program in (("ours", ours), ("reference", reference), ("tasks", tasks), ("lanes", reference)):
        symbol, lanes = f"dla_{name}_{kind}", lane_count(program, isa, splits=True) if kind == "lanes" else 0
        if lanes:
            module.add(lane_function(symbol, program, lanes, {}, unrolls=False))
        else:
            module.add(packed_entry(symbol, program, module, Hooks()))
        yield kind, [symbol, list(parameters(program, program.entry)), lanes]


if __name__ == "__main__":
    write(ISAS[sys.argv[1]], Path(sys.argv[2]))
