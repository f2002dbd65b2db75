"""Low-level code to a function that can be called, through C or through the JIT."""

import ctypes
import platform
from typing import NamedTuple

from dlalang.codegen import low, survey, tasks
from dlalang.errors import InputError
from dlalang.native import cc, code_cache, cpu, openmp, runtime
from dlalang.native.blas import Blas

# Not -march=native: under an emulator, the compiler runs on another processor than its code will.
# Tuned for Zen, GCC loads a vector again for each use, which costs a register tile a third of its speed.
_PROCESSOR = (*cpu.widest_isa().flags, "-mtune=haswell") if platform.machine() == "x86_64" else ("-mcpu=native",)
HOST_FLAGS = (*_PROCESSOR, "-ffp-contract=fast", "-O3")
# These macros turn each declaration of an outside routine into a pointer, which is set after loading.
_THROUGH_POINTERS = tuple(
    f"-DDLA_{macro}(name)=(*{origin}_pointer_##name)"
    for macro, origin in {"BLAS": "blas", "CBLAS": "cblas", "RUNTIME": "runtime", "TASKS": "runtime"}.items()
)


class Loaded(NamedTuple):
    address: int
    owner: object
    """Keeps the code in memory."""


def load(module: low.Module, entry: str, blas: Blas, backend: str) -> Loaded:
    if backend not in cc.BACKENDS:
        raise InputError(f"the back end is {backend!r}: use 'c' or 'jit'")
    addresses = {
        external: runtime.address(external.name)
        if external.origin == "runtime"
        else blas.address(external.name, external.origin)
        for external in survey.externals(module)
        if external.origin not in ("libc", "libm")
    }
    if tasks.OPEN in addresses:
        openmp.load()
    return (_through_c if backend == "c" else _through_llvm)(module, entry, blas, addresses)


def _through_c(module: low.Module, entry: str, blas: Blas, addresses: dict[low.Signature, int]) -> Loaded:
    from dlalang.codegen.c_printer import c_source

    flags = [*HOST_FLAGS, *_THROUGH_POINTERS, *["-DDLA_INT=ptrdiff_t"] * (blas.integer.itemsize == 8)]
    source, arguments = c_source(module).encode(), ["-std=c99", "-fPIC", "-shared", *flags, "program.c", "-lm"]
    key = repr((blas.key, cc.compiler(), arguments, source))
    library = code_cache.library(
        key, code_cache.cached(".so", key, lambda: cc.product({"program.c": source}, arguments))
    )
    for external, address in addresses.items():
        ctypes.c_void_p.in_dll(library, f"{external.origin}_pointer_{external.name}").value = address
    return Loaded(runtime.address_of(library[entry]), library)


def _through_llvm(module: low.Module, entry: str, blas: Blas, addresses: dict[low.Signature, int]) -> Loaded:
    from dlalang.codegen.llvm_printer import Linkage, llvm_source
    from dlalang.native import jit

    def symbol(external: low.Signature) -> str:
        return f"{external.name}.{blas.key}" if external.origin.endswith("blas") else external.name

    text = llvm_source(module, Linkage(symbol, 8 * blas.integer.itemsize))
    thorough = any(function.has_plain_loops for function in module.functions)
    return Loaded(*jit.load(text, entry, {symbol(external): at for external, at in addresses.items()}, thorough))
