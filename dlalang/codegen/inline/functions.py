"""A function for each inline kernel and combination of flags."""

from dataclasses import replace

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.inline import (
    columns,
    extras,
    loops,
    panels,
    small_triangles,
    structured,
    sylvester,
    triangular,
    two_sided,
)
from dlalang.codegen.inline.context import Context
from dlalang.codegen.library_calls import can_fail, value_parameters
from dlalang.codegen.support import FAULT
from dlalang.codegen.tiled.layout import Lanes
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call, Program

_BODIES = loops.BODIES | columns.BODIES | triangular.BODIES | sylvester.BODIES | structured.BODIES | extras.BODIES
_BODIES |= small_triangles.BODIES | panels.BODIES | two_sided.BODIES
_PLAIN_LOOPS = ("add", "scale", "copy", "conjugate", "lapiv", "full_rank", *structured.BODIES)


def inline_function(call: Call, program: Program, module: ModuleBuilder) -> low.Signature:
    kernel, dtype = call.kernel, program.dtype
    stem = kernel.name.removeprefix("inline_")
    name = "_".join(filter(None, ["inline", dtype.letter + stem, "".join(call.flags).replace("-", "m"), *call.quasi]))
    if call.keeps_imaginary:
        name += "_general"
    if known := module.known(name):
        return known
    f = FunctionBuilder(name, low.INT if can_fail(kernel) else low.VOID)
    given: dict[str, low.Value] = {
        word: f.parameter(word, kind) for word, kind in value_parameters(kernel, dtype).items()
    }
    if can_fail(kernel):
        given["fault"] = f.parameter("fault", FAULT)

    def another(name: str, flags: tuple[str, ...]) -> low.Signature:
        return inline_function(replace(call, kernel=KERNELS[f"inline_{name}"], flags=flags), program, module)

    _BODIES[stem](Context(f, given, call, dtype, Lanes.of(dtype, program.isa), program.isa, module, another))
    return module.add(f.finish()._replace(has_plain_loops=stem in _PLAIN_LOOPS))
