"""A function for each library routine, which takes arguments by value and turns `info` into a fault.

Where a routine assumes more than the language does, or libraries disagree, the function makes up for it.
"""

from collections.abc import Mapping
from functools import reduce

from dlalang.codegen import diagonals, low, numbers
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import BLAS_INT, CHAR, INDEX, INT, SIZE, VOID, Type, Value
from dlalang.codegen.substitution import solve_by_division
from dlalang.codegen.support import FAULT, all_allocated, allocate, fail, integer
from dlalang.dtypes import DType
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import INTEGER_FLAGS, Cause, Content, Kernel, Operand, Shape, When
from dlalang.kernels.table import KERNELS


def can_fail(kernel: Kernel) -> bool:
    reads_pivots = any(o.content is Content.PIVOTS and o.access == "r" for o in kernel.operands)
    return bool("info" in kernel.signature or kernel.info or kernel.divides_by or kernel.workspace or reads_pivots)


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


def library_function(
    kernel: Kernel, quasi: tuple[str, ...], dtype: DType, module: ModuleBuilder, keeps_imaginary: bool = False
) -> low.Signature:
    """`quasi` are the operands that are Schur forms."""
    name = "_".join(["call", kernel.routine(dtype), *(f"quasi{operand}" for operand in quasi)])
    if keeps_imaginary:
        name += "_general"
    return module.known(name) or module.add(_Wrapper(name, kernel, dtype, module, keeps_imaginary).build(quasi))


def check_divisors(
    f: FunctionBuilder, module: ModuleBuilder, given: Mapping[str, Value], name: str, count: Value, solves: bool
) -> None:
    """Fails at a zero on the diagonal of an operand. If the kernel `solves`, a tiny element ends in plain division."""
    tiny = f.variable("tiny", 0, INT) if solves else None
    with f.loop("i", count) as i:
        element = f.let("element", given[name] + (i + i * given[f"ld{name}"]))
        f.leave_if(element[0].eq(0), fail(module, given["fault"], Cause.SINGULAR, element))
        if tiny:
            with f.when(numbers.is_tiny(element[0])):
                f.assign(tiny, 1)
    if tiny:
        with f.when(tiny.ne(0)):
            f.do(solve_by_division(given, module))
            f.leave(0)


def check_pivots(
    f: FunctionBuilder, module: ModuleBuilder, given: Mapping[str, Value], count: Value, order: Value
) -> None:
    with f.loop("i", count) as i:
        pivots = given["ipiv"]
        is_outside = (pivots[i] < 1) | (pivots[i] > order) | (i >= order)
        f.leave_if(is_outside, fail(module, given["fault"], Cause.BAD_PIVOT, pivots + i))


class _Wrapper:
    def __init__(self, name: str, kernel: Kernel, dtype: DType, module: ModuleBuilder, keeps_imaginary: bool) -> None:
        self.kernel, self.dtype, self.module, self.keeps_imaginary = kernel, dtype, module, keeps_imaginary
        self.data = low.data_type(dtype)
        self.can_fail = can_fail(kernel) or keeps_imaginary
        self.f = FunctionBuilder(name, INT if self.can_fail else VOID)
        self.given: dict[str, Value] = {n: self.f.parameter(n, t) for n, t in value_parameters(kernel, dtype).items()}
        if self.can_fail:
            self.given["fault"] = self.f.parameter("fault", FAULT)
        self.written = next(operand.name for operand in kernel.operands if operand.is_written)
        self.factor = kernel.real_diagonal if dtype.is_complex else ""
        self.owned: dict[str, Value] = {}

    def build(self, quasi: tuple[str, ...]) -> low.Function:
        f, kernel, given = self.f, self.kernel, self.given
        if kernel.name in ("dot", "dotc"):
            self.dot()
            return f.finish()
        if sizes := kernel.idle_sizes:
            f.leave_if(reduce(Value.__or__, (given[size].eq(0) for size in sizes)), 0 if self.can_fail else None)
        self.check_operands()
        self.allocate()
        self.prepare(quasi)
        results = self.call()
        if self.keeps_imaginary:
            diagonals.restore_imaginary(f, *self.target(), given["n"], self.owned["imaginary"])
        if kernel.careful_twin:
            self.repeat_for_tiny_pivots()
        self.release()
        self.check_results(results)
        if self.can_fail:
            f.leave(0)
        return f.finish()

    def target(self) -> tuple[Value, Value]:
        return self.given[self.written], self.given[f"ld{self.written}"]

    def size(self, expression: Expr) -> Value:
        return integer(expression, self.given, self.module)

    def extent(self, shape: Shape | When[Shape], axis: int) -> Value:
        if isinstance(shape, When):
            chosen = self.given[shape.flag].eq(flag_constant(shape.flag, shape.value))
            return low.select(chosen, self.extent(shape.then, axis), self.extent(shape.otherwise, axis))
        return self.size(shape[axis])

    def rows(self, operand: Operand) -> Value:
        return self.extent(operand.shape, 0)

    def diagonal(self, name: str, i: Value) -> Value:
        return self.given[name] + (i + i * self.given[f"ld{name}"])

    def fail_if(self, condition: Value, cause: Cause, element: Value | int = 0) -> None:
        self.f.leave_if(condition, fail(self.module, self.given["fault"], cause, element))

    def check_operands(self) -> None:
        f, kernel = self.f, self.kernel
        if kernel.divides_by:
            count = self.rows(kernel.operand(kernel.divides_by))
            if "diag" in kernel.flags:
                count = low.select(self.given["diag"].eq(flag_constant("diag", "U")), 0, count)
            solves = kernel.name in ("trsm", "trsv")
            check_divisors(f, self.module, self.given, kernel.divides_by, f.let("divisors", count), solves)
        for operand in kernel.operands:
            if operand.content is Content.PIVOTS and operand.access == "r":
                order = self.given["m" if "m" in kernel.sizes else "n"]
                check_pivots(f, self.module, self.given, self.rows(operand), order)

    def allocate(self) -> None:
        kinds = {"data": self.data, "real": self.data.real, "integer": BLAS_INT}
        arguments = self.kernel.arguments(self.dtype)
        wanted = {w.name: (kinds[w.kind], self.size(w.length)) for w in self.kernel.workspace if w.name in arguments}
        for name in self.kernel.reads_beyond:
            order = self.rows(self.kernel.operand(name))
            wanted[f"clean{name}"] = (self.data, order * order)
        if self.factor and self.factor != self.written:
            wanted["factor"] = (self.data, self.given["n"] * self.given["n"])
        if self.keeps_imaginary:
            wanted["imaginary"] = (self.data.real, self.given["n"])
        if self.kernel.careful_twin:
            wanted["original"] = (self.data, self.given["m"] * self.given["n"])
        if self.kernel.borrows:
            shape = self.kernel.operand(self.kernel.borrows).shape
            wanted["lent"] = (self.data, self.extent(shape, 0) * self.extent(shape, 1))
        self.owned = {name: allocate(self.f, name, *request) for name, request in wanted.items()}
        if self.owned:
            with self.f.when(low.negation(all_allocated(list(self.owned.values())))):
                self.release()
                self.f.leave(fail(self.module, self.given["fault"], Cause.NO_MEMORY))

    def release(self) -> None:
        for pointer in self.owned.values():
            self.f.do(low.FREE(pointer))

    def prepare(self, quasi: tuple[str, ...]) -> None:
        given, owned = self.given, self.owned
        for name in self.kernel.reads_beyond:
            self.clean_copy(name, owned[f"clean{name}"], name in quasi)
        if self.factor:
            self.make_diagonal_real(self.factor)
        if self.keeps_imaginary:
            diagonals.save_imaginary(self.f, *self.target(), given["n"], given.get("beta"), owned["imaginary"])
        if self.kernel.careful_twin:
            self.copy(flag_constant("part", "A"), given["m"], *self.target(), owned["original"], given["m"])
        if self.kernel.borrows:
            self.lend_copy(self.kernel.borrows)

    def lend_copy(self, name: str) -> None:
        rows, columns = (self.extent(self.kernel.operand(name).shape, axis) for axis in (0, 1))
        lacpy, copy = library_function(KERNELS["lacpy"], (), self.dtype, self.module), self.owned["lent"]
        self.f.comment(f"The routine writes {name} for a while.")
        self.f.do(
            lacpy(flag_constant("part", "A"), rows, columns, self.given[name], self.given[f"ld{name}"], copy, rows)
        )
        self.given |= {name: copy, f"ld{name}": rows}

    def copy(self, part: Value, rows: Value, *source_and_target: Value) -> None:
        lacpy = library_function(KERNELS["lacpy"], (), self.dtype, self.module)
        self.f.do(lacpy(part, rows, self.given["n"], *source_and_target))

    def triangle(self, name: str) -> diagonals.Triangle:
        is_lower = self.given["uplo"].eq(flag_constant("uplo", "L"))
        return diagonals.Triangle(self.given[name], self.given[f"ld{name}"], is_lower)

    def make_diagonal_real(self, name: str) -> None:
        f, given, n = self.f, self.given, self.given["n"]
        if name != self.written:
            diagonals.transfer_phases(f, self.module, self.triangle(name), self.triangle(self.written), n)
            f.comment(f"The routine writes {name} for a while.")
            self.copy(given["uplo"], n, given[name], given[f"ld{name}"], self.owned["factor"], n)
            given |= {name: self.owned["factor"], f"ld{name}": n}
        diagonals.remove_phases(f, self.module, self.triangle(name), n, not self.kernel.is_cholesky_factor)

    def repeat_for_tiny_pivots(self) -> None:
        f, given = self.f, self.given
        twin = library_function(KERNELS[self.kernel.careful_twin], (), self.dtype, self.module)
        f.comment("Some libraries do not divide by a tiny pivot.")
        with f.loop("i", low.minimum(given["m"], given["n"])) as i:
            pivot = f.let("pivot", self.diagonal(self.written, i)[0])
            with f.when(numbers.is_tiny(pivot) & pivot.ne(0)):
                self.copy(flag_constant("part", "A"), given["m"], self.owned["original"], given["m"], *self.target())
                self.release()
                f.leave(twin(*given.values()))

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

    def call(self) -> dict[str, Value]:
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
            argument = self.owned.get(word) or self.given.get(word) or self.size(kernel.derived[word])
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
        kernel, written = self.kernel, self.written
        if "info" not in results:
            return
        info = results["info"]
        self.fail_if(info < 0, Cause.BAD_ARGUMENT)
        if not kernel.info:
            return
        if kernel.info is Cause.NOT_POSITIVE:
            self.f.comment("Some libraries let NaN pass.")
            with self.f.loop("i", low.select(info > 0, info.cast(INDEX) - 1, self.given["n"])) as i:
                element = self.diagonal(written, i)
                self.fail_if(low.negation(low.unary("real", element[0]) > 0), kernel.info, element)
        if "scale" in results:
            self.fail_if(info > 0, kernel.info, self.given[written])
            self.fail_if(results["scale"].ne(1), Cause.OVERFLOW, self.given[written])
        elif kernel.survives_info:
            with self.f.when(info > 0):
                self.f.do(
                    fail(self.module, self.given["fault"], kernel.info, self.diagonal(written, info.cast(INDEX) - 1))
                )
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
