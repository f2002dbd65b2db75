"""Machine code from LLVM text, in this process."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from dlalang.compiler import COMPILER
from dlalang.kernels.isa import Isa
from dlalang.native import code_cache


@cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    target, name, features = _host()
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _object_code(text: str, thorough: bool, machine: Any) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    if thorough:
        passes = builder.getModulePassManager()
    else:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
        passes.add_simplify_cfg_pass()
    passes.run(module, builder)
    return bytes(machine.emit_object(module))


def load(text: str, entry: str, symbols: Mapping[str, int], thorough: bool) -> tuple[int, object]:
    """The address of a function, and the object that owns its memory.

    Code that is vectorised already, or that only calls a library, gains nothing from `thorough`.
    """
    with COMPILER.at_work(), COMPILER.llvm:
        key = f"{llvmlite.__version__} {_host()[1:]} {thorough} {text}"
        code = code_cache.cached(".o", key, lambda: _object_code(text, thorough, _target_machine()))
    return load_object(code, entry, symbols)


def load_object(code: bytes, entry: str, symbols: Mapping[str, int]) -> tuple[int, object]:
    with COMPILER.at_work(), COMPILER.llvm:
        for name, address in symbols.items():
            llvm.add_symbol(name, address)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine.get_function_address(entry), engine


def linkable_object(text: str, isa: Isa, thorough: bool = False) -> bytes:
    """For a shared library, and for any processor with this instruction set."""
    with COMPILER.at_work(), COMPILER.llvm:
        machine = _host()[0].create_target_machine(cpu=isa.level, opt=2, reloc="pic", codemodel="small")
        return _object_code(text, thorough, machine)
