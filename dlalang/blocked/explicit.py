"""Explicit kernel calls: flags, scalars and operands are checked, everything else is inferred."""

from contextlib import suppress
from dataclasses import replace

from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.shapes import SCALAR, Shapes
from dlalang.blocked.structure import PIVOTS
from dlalang.blocked.terms import NoKernelError, multiply_out
from dlalang.dtypes import DType
from dlalang.errors import respelling
from dlalang.kernels.expr import ONE, ZERO
from dlalang.kernels.spec import FLAG_VALUES, Content, Flags, Kernel, Operand, Part, choose
from dlalang.kernels.table import KERNELS, RANK_UPDATES
from dlalang.program import scalars
from dlalang.program.calls import make_call, typed_flags
from dlalang.program.ir import Call
from dlalang.program.scalars import Scalar
from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text

CALLABLE = {
    name: kernel
    for kernel in KERNELS.values()
    for name in (kernel.name, kernel.complex_name)
    if name and kernel.is_callable
}


def explicit_call(node: tree.Apply, scope: Scope) -> Call:
    kernel = _kernel(node.function)
    names = kernel.spelled
    if len(names) != len(node.arguments):
        raise error(
            node.span,
            f"{kernel.name} takes {len(names)} arguments, not {len(node.arguments)}",
            f"write {kernel.name}({', '.join(names)}); sizes, leading dimensions and workspace are inferred",
        )
    given = dict(zip(names, node.arguments, strict=True))
    flags = typed_flags(kernel, (_flag(name, given[name]) for name in kernel.flags), scope.dtype)
    named = kernel.named_flags(flags)
    values = [_scalar(kernel, name, given[name], scope) for name in kernel.scalars]
    blocks = [scope.block(given[operand.name]) for operand in kernel.operands]
    views = [_view(kernel, operand, named, block) for operand, block in zip(kernel.operands, blocks, strict=True)]
    call = make_call(kernel.name, flags, values, *views)
    _check_shapes(call, blocks, node, scope)
    touched = [block._replace(view=view) for block, view in zip(blocks, call.operands, strict=True)]
    for operand, block in zip(kernel.operands, touched, strict=True):
        if operand.is_written:
            scope.require_writable(block)
            scope.require_apart(block, (other for other in touched if other is not block), kernel.name)
    return keeping_imaginary(replace(call, subject=node.note), blocks[-1], scope)


def keeping_imaginary(call: Call, target: Block, scope: Scope) -> Call:
    """BLAS takes the target of a rank update to be Hermitian, and ours need not be."""
    if call.kernel.name in RANK_UPDATES and scope.dtype.is_complex and not target.structure.symmetric:
        return replace(call, keeps_imaginary=call.accesses()[len(call.operands) - 1].reads)
    return call


def _kernel(name: tree.Name) -> Kernel:
    if name.text in CALLABLE:
        return CALLABLE[name.text]
    hint = respelling(name.text, CALLABLE)
    if not hint.endswith("?"):
        hint = f"the kernels are {', '.join(sorted(kernel.name for kernel in KERNELS.values() if kernel.is_callable))}"
    kernel = CALLABLE.get(name.text[1:])
    if kernel and name.text in map(kernel.routine, DType):
        hint = f"leave out the type letter: {name.text[1:]}"
    raise error(name.span, f"'{name.text}' is not a kernel", hint)


def _flag(name: str, node: tree.Expression) -> str:
    if text(node) not in FLAG_VALUES[name]:
        raise error(node.span, f"{text(node)} is no value for {name}", f"use {' or '.join(FLAG_VALUES[name])}")
    return text(node)


def _scalar(kernel: Kernel, name: str, node: tree.Expression, scope: Scope) -> Scalar:
    value = None
    if Shapes(scope).of(node) == SCALAR:
        with suppress(NoKernelError):
            value = multiply_out(node, scope).scalar
    if value is None:
        hint = "use a number or one element, and assign a product to a scalar first"
        raise error(node.span, f"{name} of {kernel.name} must be a scalar", hint)
    if name in kernel.real_scalars and scope.dtype.is_complex:
        value = scalars.with_real_roots(value)
        if not scalars.is_real(value):
            raise error(node.span, f"{name} of {kernel.complex_name} must be real", "use a number")
    return value


def _view(kernel: Kernel, operand: Operand, flags: Flags, block: Block) -> View:
    role, span = f"{operand.name} of {kernel.name}", block.node.span
    if (operand.content is Content.PIVOTS) != (block.structure == PIVOTS):
        wanted = "pivots" if operand.content is Content.PIVOTS else "numbers"
        raise error(span, f"{role} must hold {wanted}", "declare pivots as 'out p: pivots [min(m, n)]'")
    part, stored = operand.part_for(flags), block.structure.stored
    if not stored.contains(part):
        message = f"{role} is used as a {part.value} matrix, but {block} is {block.structure}"
        raise error(span, message, "check the flags against the triangle that is stored")
    if stored is Part.HESSENBERG and operand.name not in kernel.reads_beyond:
        raise error(span, f"{role} cannot be {block.structure}", "only trsyl takes 2 x 2 blocks into account")
    rank = len(choose(operand.shape, flags))
    if rank == 2:
        return block.view
    if rank == 0 and block.is_element:
        return block.view.along()
    may_be_row = f"inc{operand.name}" in kernel.signature.split()
    if rank == 1 and (block.shape[1] == ONE or (may_be_row and block.shape[0] == ONE)):
        return replace(block.view.along(0 if block.shape[1] == ONE else 1), part=Part.FULL)
    wanted = "one element" if rank == 0 else "a row or column" if may_be_row else "a column"
    raise error(span, f"{role} must be {wanted}, and {block} is not", "declare a vector as [n], or traverse 'by 1'")


def _check_shapes(call: Call, blocks: list[Block], node: tree.Apply, scope: Scope) -> None:
    kernel = call.kernel
    sizes = dict(zip(kernel.sizes, call.sizes, strict=True))
    for operand, view, block in zip(kernel.operands, call.operands, blocks, strict=True):
        formal = choose(operand.shape, kernel.named_flags(call.flags))
        wanted = tuple(size.substitute(sizes) for size in formal)
        if not scope.facts.same_shape(wanted, view.shape):
            raise error(
                block.node.span,
                f"{block} is {scope.describe(view.shape)}, but {kernel.name} needs {scope.describe(wanted)} here",
                f"with these flags its {operand.name} is {' x '.join(map(str, formal))}",
            )
    for need in kernel.needed(call.flags):
        if not scope.facts.at_most(ZERO, need.substitute(sizes)):
            message = f"{kernel.name} needs {need.substitute(sizes)} >= 0"
            raise error(node.span, message, "it must hold for all sizes: say so with 'requires'")
