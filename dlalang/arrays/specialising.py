"""Compiles a kernel for one problem, and stores it."""

import hashlib
import json
import string
from contextlib import suppress

from dlalang.arrays import specialised
from dlalang.arrays.door import Problem
from dlalang.arrays.specialised import Choice, Considered
from dlalang.codegen.entries import packed_module
from dlalang.codegen.interfaces import Hooks
from dlalang.codegen.llvm_printer import Linkage, llvm_source
from dlalang.codegen.tiled.costs import Hardware
from dlalang.contractions.contraction import Contraction, Tensor
from dlalang.contractions.nest_checker import check_nest
from dlalang.dtypes import DType
from dlalang.errors import Error
from dlalang.kernels.expr import expr
from dlalang.kernels.isa import Isa
from dlalang.native import cc, code_cache, cpu, jit, rates, runtime
from dlalang.program.views import Buffer
from dlalang.syntax.printer import file_text
from dlalang.tuning.tilings import ranked_tilings


def contraction_of(problem: Problem) -> Contraction:
    dtype, tensors = DType(problem.dtype), []
    for place, name in enumerate("ABC", 1):
        labelled = zip(string.ascii_letters, problem.axes, strict=False)
        axes = sorted((abs(axis[place]), label, axis) for label, axis in labelled if axis[place])
        shape = tuple(expr(axis[0]) for _, _, axis in axes)
        strides = tuple(expr(axis[place] // dtype.itemsize) for _, _, axis in axes)
        tensors.append(Tensor(tuple(label for _, label, _ in axes), Buffer(name, shape, strides, name == "C")))
    left, right, output = tensors
    return Contraction("einsum", dtype, left, right, output)


def specialise(problem: Problem, isa: Isa, tune: bool) -> tuple[Choice, bytes]:
    """By the cost model alone, or with micro-benchmarks of the few that it leaves. Also gives the object code."""
    contraction = contraction_of(problem)
    hardware = Hardware(isa, cpu.host().caches, problem.threads, rates.measured(isa))
    ranked = ranked_tilings(contraction, hardware, tune)
    source = ranked[0][1].source
    text = llvm_source(packed_module(check_nest(source, contraction).program, Hooks()), Linkage())
    code = jit.linkable_object(text, cpu.shipped_isa(isa))
    considered = tuple(Considered(draft.source.name.text, draft.seconds, seconds) for seconds, draft in ranked)
    choice = Choice(hashlib.sha256(code).hexdigest(), file_text([source]), considered)
    _store(choice.kernel, code)
    code_cache.store(".choice", specialised.key(problem, isa.name), json.dumps(choice).encode())
    return choice, code


def _store(kernel: str, code: bytes) -> None:
    """As a shared library if it can be linked, since that loads fastest."""
    with suppress(Error):
        flags = ["-shared", "-nostartfiles", "-Wl,-z,noexecstack", "kernel.o", str(runtime.path())]
        code_cache.store(".so", kernel, cc.product({"kernel.o": code}, flags))
        return
    code_cache.store(".o", kernel, code)
