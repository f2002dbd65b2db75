"""A network with its orders, as a source. Each step of an order takes the algorithm that the cost model prefers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from dlalang.contractions.contraction import Contraction
from dlalang.contractions.network import ONE_TENSOR, Network, Order, check_order
from dlalang.errors import InputError, suggestion
from dlalang.kernels.expr import ZERO, Expr, symbol
from dlalang.program import ir
from dlalang.program.calls import make_call
from dlalang.sources.contractions import ContractionSource
from dlalang.sources.families import orders
from dlalang.sources.options import Options
from dlalang.sources.source import Candidate
from dlalang.sources.sweep import Sweep
from dlalang.sources.tensors import NOMINAL_SIZE, TensorSource
from dlalang.syntax.printer import file_text, headline


class NetworkSource(TensorSource):
    def __init__(self, network: Network, written: Mapping[str, Order], layout: str, options: Options) -> None:
        super().__init__(network, layout, options)
        self.network, self.written = network, written

    def flops(self, candidates: Sequence[Candidate]) -> Callable[[dict[str, int]], float]:
        """Those of the cheapest order."""
        known = [self._named(name) for name in dict.fromkeys(candidate.name for candidate in candidates)]
        return lambda sizes: min(sum(step.flops(sizes) for step in order.steps) for order in known)

    def _named(self, name: str) -> Order:
        if name in self.written:
            return self.written[name]
        if source := orders.named(self.network, str(name).replace(" ", "")):
            return check_order(source, self.network)
        known = [order.name for order in self.with_options(algorithms=())._orders({})]
        raise InputError(f"{self.name} has no algorithm '{name}': {suggestion(str(name), known)}")

    def _orders(self, sizes: Mapping[str, int]) -> list[Order]:
        if self.options.families or self.options.kernels:
            raise InputError(
                f"the algorithms of {self.name} are orders of its factors, in one family: choose with --alg"
            )
        if self.options.algorithms:
            return list(map(self._named, dict.fromkeys(self.options.algorithms)))
        found = orders.best(self.network, {size: max(sizes.get(size, NOMINAL_SIZE), 1) for size in self.sizes})
        generated = (check_order(source, self.network) for source in found if source.name.text not in self.written)
        return [*self.written.values(), *generated]

    def listing(self, sweep: Sweep) -> list[dict[str, str]]:
        sweep.check(self.name, [size for size in self.sizes if size in sweep.columns])
        return [{"algorithm": o.name, "source": file_text([o.source])} for o in self._orders(sweep.only("variants"))]

    def programs(self, sweep: Sweep) -> list[ir.Program]:
        if not sweep.columns:
            return [program for program, _ in self.for_any_sizes()]
        sweep.only("emit")
        return [candidate.program for candidate in self.candidates(sweep)]

    def for_any_sizes(self) -> list[tuple[ir.Program, Expr]]:
        found = []
        for order in self._orders({}):
            programs, counts = zip(*(self._of_step(step).for_any_sizes()[0] for step in order.steps), strict=True)
            found.append((self._joined(order, programs), sum(counts, ZERO)))
        return found

    def candidates(self, sweep: Sweep) -> list[Candidate]:
        found = []
        for sizes in self.problems(sweep):
            for order in self._orders(sizes):
                steps = tuple(self._preferred(step, sizes) for step in order.steps)
                found.append(Candidate(order.name, self._joined(order, steps), Sweep.of(sizes), steps))
        return found

    def _of_step(self, step: Contraction) -> ContractionSource:
        return ContractionSource(step, {}, "F", replace(self.options, algorithms=()))

    def _preferred(self, step: Contraction, sizes: Mapping[str, int]) -> ir.Program:
        return self._of_step(step).shortlist(Sweep.of({size: sizes[size] for size in step.sizes}))[0].program

    def _joined(self, order: Order, programs: Sequence[ir.Program]) -> ir.Program:
        """An entry that holds the intermediate results, and invokes the steps."""
        workspace, body = [step.output.buffer for step in order.steps[:-1]], list[ir.Statement]()
        if any(step.right is ONE_TENSOR for step in order.steps):
            workspace.append(ONE_TENSOR.buffer)
            body.append(make_call("inline_set", "", [1.0], ONE_TENSOR.buffer.whole()))
        procedures = []
        for line, step, program in zip(order.source.body, order.steps, programs, strict=True):
            procedures.append(replace(program.entry, name=f"{step.name} by {program.name}"))
            views = tuple(tensor.buffer.whole() for tensor in step.tensors)
            body.append(ir.Invoke(procedures[-1].name, tuple(map(symbol, program.entry.sizes)), views, headline(line)))
        operands = tuple(tensor.buffer for tensor in self.network.tensors)
        entry = ir.Procedure(order.name, self.network.sizes, operands, tuple(body), tuple(workspace))
        return ir.Program(order.name, self.network.dtype, (entry, *procedures))
