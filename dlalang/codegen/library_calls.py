"""A function for each library routine, which takes arguments by value and turns `info` into a fault."""

from functools import reduce

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import BLAS_INT, CHAR, INDEX, INT, SIZE, VOID, Type, Value
from dlalang.codegen.support import FAULT, all_allocated, allocate, fail, integer
from dlalang.dtypes import DType
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import INTEGER_FLAGS, Cause, Content, Kernel, Operand, When


def can_fail(kernel: Kernel) -> bool:
    reads_pivots = any(o.content is Content.PIVOTS and o.access == "r" for o in kernel.operands)
    return bool(kernel.info or kernel.divides_by or kernel.workspace or reads_pivots)


def value_parameters(kernel: Kernel, dtype: DType) -> dict[str, Type]:
    """The routine's own arguments, without those that follow from the others."""
    data = low.data_type(dtype)
    types = {flag: INT if flag in INTEGER_FLAGS else CHAR for flag in kernel.flags if kernel.library}
    types |= dict.fromkeys(kernel.sizes, INDEX)
    types |= {name: data.real if name in kernel.real_scalars else data for name in kernel.scalars}
    for operand in kernel.operands:
        element = BLAS_INT if operand.content is Content.PIVOTS else data
        types |= {operand.name: element.pointer(not operand.is_written), f"ld{operand.name}": INDEX}
        types[f"inc{operand.name}"] = INDEX
    return {name: types[name] for name in (*kernel.hidden_sizes, *kernel.signature.split()) if name in types}


def flag_constant(name: str, flag: str) -> Value:
    return low.Const(INT, int(flag)) if name in INTEGER_FLAGS else low.Const(CHAR, ord(flag))


def library_function(kernel: Kernel, quasi: tuple[str, ...], dtype: DType, module: ModuleBuilder) -> low.Signature:
    """`quasi` are the operands that are Schur forms."""
    name = "_".join(["call", kernel.routine(dtype), *(f"quasi{operand}" for operand in quasi)])
    return module.known(name) or module.add(_Wrapper(name, kernel, dtype, module).build(quasi))


class _Wrapper:
    def __init__(self, name: str, kernel: Kernel, dtype: DType, module: ModuleBuilder) -> None:
        self.kernel, self.dtype, self.module = kernel, dtype, module
        self.data = low.data_type(dtype)
        self.f = FunctionBuilder(name, INT if can_fail(kernel) else VOID)
        self.given: dict[str, Value] = {n: self.f.parameter(n, t) for n, t in value_parameters(kernel, dtype).items()}
        if can_fail(kernel):
            self.fault = self.f.parameter("fault", FAULT)

    def build(self, quasi: tuple[str, ...]) -> low.Function:
        f, kernel = self.f, self.kernel
        if kernel.name in ("dot", "dotc"):
            self.dot()
            return f.finish()
        sizes = [size for size in kernel.sizes if size != "k" or "beta" not in kernel.scalars]
        f.leave_if(reduce(Value.__or__, (self.given[size].eq(0) for size in sizes)), 0 if can_fail(kernel) else None)
        self.check_operands()
        owned = self.allocate()
        for name in kernel.reads_beyond:
            self.clean_copy(name, owned[f"clean{name}"], name in quasi)
        results = self.call(owned)
        for pointer in owned.values():
            f.do(low.FREE(pointer))
        self.check_results(results)
        if can_fail(kernel):
            f.leave(0)
        return f.finish()

    def size(self, expression: Expr) -> Value:
        return integer(expression, self.given, self.module)

    def rows(self, operand: Operand) -> Value:
        shape = operand.shape
        if isinstance(shape, When):
            chosen = self.given[shape.flag].eq(flag_constant(shape.flag, shape.value))
            return low.select(chosen, self.size(shape.then[0]), self.size(shape.otherwise[0]))
        return self.size(shape[0])

    def diagonal(self, name: str, i: Value) -> Value:
        return self.given[name] + (i + i * self.given[f"ld{name}"])

    def fail_if(self, condition: Value, cause: Cause, element: Value | int = 0) -> None:
        self.f.leave_if(condition, fail(self.module, self.fault, cause, element))

    def check_operands(self) -> None:
        f, kernel = self.f, self.kernel
        if kernel.divides_by:
            count = self.rows(kernel.operand(kernel.divides_by))
            if "diag" in kernel.flags:
                count = low.select(self.given["diag"].eq(flag_constant("diag", "U")), 0, count)
            with f.loop("i", f.let("divisors", count)) as i:
                element = self.diagonal(kernel.divides_by, i)
                self.fail_if(element[0].eq(0), Cause.SINGULAR, element)
        for operand in kernel.operands:
            if operand.content is Content.PIVOTS and operand.access == "r":
                with f.loop("i", self.rows(operand)) as i:
                    pivots, rows = self.given[operand.name], self.given["m"]
                    self.fail_if((pivots[i] < 1) | (pivots[i] > rows) | (i >= rows), Cause.BAD_PIVOT, pivots + i)

    def allocate(self) -> dict[str, Value]:
        kinds = {"data": self.data, "real": self.data.real, "integer": BLAS_INT}
        arguments = self.kernel.arguments(self.dtype)
        wanted = {w.name: (kinds[w.kind], self.size(w.length)) for w in self.kernel.workspace if w.name in arguments}
        for name in self.kernel.reads_beyond:
            order = self.rows(self.kernel.operand(name))
            wanted[f"clean{name}"] = (self.data, order * order)
        owned = {name: allocate(self.f, name, *request) for name, request in wanted.items()}
        if owned:
            with self.f.when(low.negation(all_allocated(list(owned.values())))):
                for pointer in owned.values():
                    self.f.do(low.FREE(pointer))
                self.f.leave(fail(self.module, self.fault, Cause.NO_MEMORY))
        return owned

    def clean_copy(self, name: str, copy: Value, quasi: bool) -> None:
        f, source, ld = self.f, self.given[name], self.given[f"ld{name}"]
        order = self.rows(self.kernel.operand(name))
        f.comment(f"{self.kernel.name} also reads below the diagonal of {name}.")
        with f.loop("j", order) as j:
            with f.loop("i", j + 1) as i:
                f.store(copy, i + j * order, source[i + j * ld])
            with f.loop("i", order, start=j + 1) as i:
                f.store(copy, i + j * order, 0)
            if quasi:
                with f.when(j + 1 < order):
                    below = f.let("below", source[j + 1 + j * ld])
                    f.store(copy, j + 1 + j * order, low.select(is_nonzero_number(below), below, 0))
        self.given |= {name: copy, f"ld{name}": order}

    def call(self, owned: dict[str, Value]) -> dict[str, Value]:
        f, kernel = self.f, self.kernel
        results: dict[str, Value] = {}
        arguments = []
        for word in kernel.arguments(self.dtype):
            if word in ("info", "scale"):
                results[word] = variable = f.variable(
                    word, word == "scale", BLAS_INT if word == "info" else self.data.real
                )
                arguments.append(variable.address())
                continue
            argument = owned.get(word) or self.given.get(word) or self.size(kernel.derived[word])
            if argument.type.kind == "pointer":
                arguments.append(argument)
                continue
            if argument.type in (INDEX, INT):
                argument = f.variable(word + "_", low.maximum(argument, 1) if word[:2] == "ld" else argument, BLAS_INT)
            assert isinstance(argument, low.Var)
            arguments.append(argument.address())
        arguments += [low.Const(SIZE, 1) for flag in kernel.flags if flag not in INTEGER_FLAGS]
        routine = low.Signature(kernel.routine(self.dtype), VOID, self.declared(arguments), "blas")
        f.do(routine(*arguments))
        return results

    def declared(self, arguments: list[Value]) -> tuple[Type, ...]:
        """One prototype for all callers: only what the routine writes is not const."""
        kernel = self.kernel
        written = {"info", "scale", "nswork", *(o.name for o in kernel.operands if o.is_written)}
        written |= {workspace.name for workspace in kernel.workspace}
        words = kernel.arguments(self.dtype)
        typed = (a.type.pointee.pointer(word not in written) for word, a in zip(words, arguments, strict=False))
        return (*typed, *(argument.type for argument in arguments[len(words) :]))

    def check_results(self, results: dict[str, Value]) -> None:
        kernel = self.kernel
        if not kernel.info:
            return
        written = next(operand.name for operand in kernel.operands if operand.is_written)
        info = results["info"]
        if "scale" in results:
            self.fail_if(info > 0, kernel.info, self.given[written])
            self.fail_if(results["scale"].ne(1), Cause.OVERFLOW, self.given[written])
        elif kernel.survives_info:
            with self.f.when(info > 0):
                self.f.do(fail(self.module, self.fault, kernel.info, self.diagonal(written, info.cast(INDEX) - 1)))
        else:
            self.fail_if(info > 0, kernel.info, self.diagonal(written, info.cast(INDEX) - 1))

    def dot(self) -> None:
        """Libraries disagree on how Fortran returns a complex number, so those go through CBLAS."""
        f, given, name = self.f, self.given, self.kernel.routine(self.dtype)
        vector, count = self.data.pointer(readonly=True), BLAS_INT.pointer(readonly=True)
        product = f.variable("product", 0, self.data)
        if self.dtype.is_complex:
            types = (BLAS_INT, vector, BLAS_INT, vector, BLAS_INT, self.data.pointer())
            routine = low.Signature(f"{name}_sub", VOID, types, "cblas")
            f.do(routine(*(given[word] for word in ("n", "x", "incx", "y", "incy")), product.address()))
        else:
            n, incx, incy = (f.variable(word + "_", given[word], BLAS_INT).address() for word in ("n", "incx", "incy"))
            routine = low.Signature(name, self.data, (count, vector, count, vector, count), "blas")
            f.assign(product, routine(n, given["x"], incx, given["y"], incy))
        result, scaled = given["r"], given["alpha"] * product
        f.store(result, 0, low.select(given["beta"].eq(0), scaled, scaled + given["beta"] * result[0]))


def is_nonzero_number(element: Value) -> Value:
    """Below the diagonal of a Schur form, NaN counts as not stored, like zero."""
    return (element < 0) | (element > 0)
