"""Checks that a nest of loops computes its contraction, and turns it into a program.

Comes in: an algorithm, written by a user or by a generator. Goes out: a program. The proof is structural:
loops run over whole indices, there is exactly one product, and every index is either fixed by a loop or a
colon, so each term of the sum is added exactly once. Temporaries only stand in for slices.
"""

from dataclasses import replace
from typing import NamedTuple

from dlalang.contractions import schedules
from dlalang.contractions.contraction import SUMMED, Contraction, Tensor, dense_tensor, read_product, written_product
from dlalang.contractions.nest import Nest
from dlalang.contractions.slices import NoKernelError, Slice, copy_call, position, product_call, scale_call
from dlalang.errors import suggestion
from dlalang.program import ir
from dlalang.program.scalars import Parameter, Scalar
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector, Span, error
from dlalang.syntax.printer import headline, text


class _Holding(NamedTuple):
    """What a temporary stands for."""

    origin: Tensor
    depth: int
    """The number of loops around the statement that filled it."""
    write_back: str = ""
    """For the output: `+=` if it holds only new terms, `:=` if it began as a copy."""


def check_nest(node: tree.Algorithm, contraction: Contraction) -> Nest:
    return Nest(node, _Checker(node, contraction).program())


class _Checker:
    def __init__(self, node: tree.Algorithm, contraction: Contraction) -> None:
        self.node, self.contraction = node, contraction
        self.tensors = {tensor.name: tensor for tensor in contraction.tensors}
        self.holdings = {tensor.name: _Holding(tensor, -1) for tensor in contraction.tensors}
        self.loops: list[str] = []
        self.multiplied = False
        self.scales_itself = False
        """Whether the statement that writes the output also applies beta."""
        self.errors = Collector()

    def program(self) -> ir.Program:
        contraction = self.contraction
        body = self.body(self.node.body, self.node.name.span)
        self.errors.finish()
        if not self.multiplied:
            raise error(self.node.name.span, "this algorithm multiplies nothing", f"add {self.example()}")
        if contraction.beta != 1:
            scale = replace(scale_call(contraction.output, contraction.beta), source="the start of the sum")
            terms = contraction.volume(contraction.of_kind(SUMMED))
            # Over an empty sum gemv leaves its output alone, and a loop does nothing.
            body = (
                (scale, *body)
                if not self.scales_itself
                else body
                if terms.constant
                else (ir.If(terms, body, (scale,)),)
            )
        operands = tuple(tensor.buffer for tensor in contraction.tensors)
        workspace = tuple(tensor.buffer for tensor in self.tensors.values())[len(operands) :]
        procedure = ir.Procedure(self.node.name.text, contraction.sizes, operands, body, workspace)
        scalars = tuple(s.name for s in (contraction.alpha, contraction.beta) if isinstance(s, Parameter))
        return ir.Program(self.node.name.text, contraction.dtype, (procedure,), scalars=scalars)

    def example(self) -> str:
        *inputs, output = (tensor.subscript(self.loops) for tensor in self.contraction.tensors)
        return f"{text(output)} += {text(written_product(self.contraction.alpha, inputs))}"

    def body(self, nodes: tuple[tree.Statement, ...], owner: Span) -> tuple[ir.Statement, ...]:
        statements: list[ir.Statement] = []
        for node in nodes:
            with self.errors.attempt():
                try:
                    made = self.statement(node)
                except NoKernelError as refusal:
                    raise error(node.span, refusal.cause, refusal.hint) from None
                statements += [replace(statement, source=headline(node)) for statement in made[:1]] + made[1:]
        for name, holding in list(self.holdings.items()):
            if holding.depth == len(self.loops):
                del self.holdings[name]
                if holding.write_back and not self.errors.diagnostics:
                    back = f"{text(holding.origin.subscript(self.loops))} {holding.write_back} {name}[...]"
                    raise error(owner, f"{name} is never written back", f"end this block with {back}")
        return tuple(statements)

    def statement(self, node: tree.Statement) -> list[ir.Statement]:
        match node:
            case tree.For(index, body):
                if self.index(index) in self.loops:
                    raise error(index.span, f"there is a loop over {index.text} already", "loop over each index once")
                self.loops.append(index.text)
                try:
                    inner = self.body(body, index.span)
                finally:
                    self.loops.pop()
                return [ir.Loop((ir.Cursor(position(index.text), self.contraction.extents[index.text]),), inner)]
            case tree.Local(name, layout):
                indices = [self.index(size) for size in layout.shape]
                if name.text in self.tensors or layout.structure or len(set(indices)) < len(indices):
                    raise error(node.span, "a temporary needs a new name and distinct indices", "write local T: [i, j]")
                self.tensors[name.text] = dense_tensor(name.text, indices, self.contraction.extents, writable=True)
                return []
            case tree.Update((target,), ":=" | "+=", tree.Binary("*" | "/") as value):
                alpha, factors = read_product(value)
                if isinstance(self.contraction.alpha, float) and alpha != self.contraction.alpha:
                    raise error(value.span, "this lacks the coefficient of the contraction", f"write {self.example()}")
                return self.product(node, self.slice(target), list(map(self.read, factors)))
            case tree.Update((target,), ":=", tree.Number("0")):
                self.begin_output(node, self.slice(target), "+=")
                return [scale_call(self.slice(target).tensor, 0.0)]
            case tree.Update((target,), ":=" | "+=", tree.Subscript() as source):
                return [self.copy(node, self.read(source), self.slice(target))]
        hint = f"use 'for', 'local', copies such as T[:,:] := A[i,:,:], and one product: {self.example()}"
        raise error(node.span, "this is not a step of a contraction", hint)

    def index(self, node: tree.Expression) -> str:
        if text(node) not in self.contraction.extents:
            raise error(node.span, f"{text(node)} is not an index", suggestion(text(node), self.contraction.extents))
        return text(node)

    def slice(self, node: tree.Expression) -> Slice:
        if not isinstance(node, tree.Subscript):
            raise error(node.span, f"{text(node)} is not a slice of a tensor", f"write {self.example()}")
        if node.tensor.text not in self.tensors:
            raise error(
                node.tensor.span, f"'{node.tensor.text}' is not a tensor", suggestion(node.tensor.text, self.tensors)
            )
        tensor = self.tensors[node.tensor.text]
        if node != (expected := tensor.subscript(self.loops)):
            message = f"{text(node)} does not match {text(tensor.subscript())} and the loops around it"
            raise error(node.span, message, f"write {text(expected)}: a looped index by name, any other as a colon")
        return Slice(tensor, tuple(index for index in tensor.indices if index not in self.loops))

    def read(self, node: tree.Expression) -> Slice:
        part = self.slice(node)
        if part.tensor.name not in self.holdings:
            raise error(
                node.span, f"{part.tensor.name} holds nothing here", "fill it earlier, in this block or one around it"
            )
        return part

    def origin(self, part: Slice) -> Tensor:
        return self.holdings[part.tensor.name].origin

    def fill(self, node: tree.Update, target: Slice, holding: _Holding) -> None:
        name, wanted = (target.tensor.name, [index for index in holding.origin.indices if index not in self.loops])
        if name in self.holdings:
            hint = "a ':=' contraction starts from zero by itself; fill each temporary once"
            raise error(node.span, f"this would overwrite {name}", hint)
        if sorted(target.tensor.indices) != sorted(wanted):
            message = f"{name} does not have the indices of this slice of {holding.origin.name}"
            raise error(node.span, message, f"declare it as local {name}: [{', '.join(wanted)}], in any order")
        self.holdings[name] = holding

    def begin_output(self, node: tree.Update, target: Slice, write_back: str) -> None:
        if self.multiplied or any(holding.write_back for holding in self.holdings.values()):
            raise error(node.span, "the output passes through one temporary at most, before the product", "remove this")
        self.fill(node, target, _Holding(self.contraction.output, len(self.loops), write_back))

    def output_beta(self) -> Scalar:
        """The one statement that writes the output applies beta itself, if it meets each element only once."""
        self.scales_itself = not self.contraction.of_kind(SUMMED, self.loops)
        return self.contraction.beta if self.scales_itself else 1.0

    def copy(self, node: tree.Update, source: Slice, target: Slice) -> ir.Call:
        output, holding = self.contraction.output, self.holdings[source.tensor.name]
        beta: Scalar = 0.0
        if holding.write_back:
            ready = self.multiplied and holding.depth == len(self.loops)
            if target.tensor is not output or node.operator != holding.write_back or not ready:
                hint = f"write it back with '{holding.write_back}', after the product, in the block that filled it"
                raise error(node.span, f"this does not complete the sum in {output.name}", hint)
            del self.holdings[source.tensor.name]
            beta = self.output_beta() if node.operator == "+=" else 0.0
        elif node.operator != ":=":
            raise error(node.span, "this adds a term that the contraction does not have", "copy with ':='")
        elif holding.origin is output:
            self.begin_output(node, target, ":=")
        else:
            self.fill(node, target, _Holding(holding.origin, len(self.loops)))
        return (
            schedules.tiled_copy(node.schedule, source, target, beta)
            if node.schedule
            else copy_call(source, target, beta)
        )

    def product(self, node: tree.Update, target: Slice, factors: list[Slice]) -> list[ir.Statement]:
        contraction = self.contraction
        factors.sort(key=lambda part: self.origin(part) is not contraction.left)
        if self.multiplied or [self.origin(part) for part in factors] != [contraction.left, contraction.right]:
            raise error(node.span, "the contraction is one product of its two inputs", f"write once: {self.example()}")
        beta = self.product_beta(node, target)
        self.multiplied = True
        if node.schedule:
            return [schedules.tiled_product(node.schedule, contraction, [*factors, target], beta)]
        call = product_call(contraction, [*factors, target], contraction.alpha, beta)
        if "beta" in call.kernel.scalars or beta == 1:
            return [call]
        self.scales_itself = False
        return [call] if target.tensor is contraction.output else [scale_call(target.tensor, 0.0), call]

    def product_beta(self, node: tree.Update, target: Slice) -> Scalar:
        contraction, name = self.contraction, target.tensor.name
        if target.tensor is contraction.output and not any(h.write_back for h in self.holdings.values()):
            if node.operator == ":=" and (contraction.beta == 1 or contraction.of_kind(SUMMED, self.loops)):
                raise error(node.span, f"':=' would discard terms that {name} holds already", "write '+='")
            return self.output_beta()
        if name not in self.holdings and node.operator == ":=":
            self.begin_output(node, target, "+=")
            return 0.0
        if name not in self.holdings or not self.holdings[name].write_back or node.operator != "+=":
            hint = f"add to {contraction.output.name}, or with '+=' to the temporary that was filled from it or with 0"
            raise error(node.span, f"the product does not reach {contraction.output.name} this way", hint)
        return 1.0
