"""Low-level code as LLVM text. Variables are stack slots, which LLVM's first pass turns into registers."""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dlalang.codegen import low
from dlalang.codegen.low import Type, Value

_INTEGER = {
    "+": "add nsw",
    "-": "sub nsw",
    "*": "mul nsw",
    "/": "sdiv",
    "%": "srem",
    ">>": "ashr",
    "&&": "and",
    "||": "or",
}
_FLOATING = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_PREDICATES = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_LINKED = ("", "libc", "libm")
_BITS = {"bool": 1, "char": 8, "int": 32, "index": 64, "size": 64}

_METADATA = """\
!0 = !{i32 1}
!1 = distinct !{!1, !2}
!2 = !{!"llvm.loop.vectorize.enable", i1 false}
"""
"""The first marks a store as non-temporal, and the second a loop as scalar."""


def plain_symbol(signature: low.Signature) -> str:
    return {"blas": "{}_", "cblas": "cblas_{}"}.get(signature.origin, "{}").format(signature.name)


class Linkage(NamedTuple):
    symbol: Callable[[low.Signature], str] = plain_symbol
    integer_bits: int = 32
    attributes: str = ""
    """For every function."""
    through_pointers: bool = False
    """Routines other than C's are called through variables such as `blas_pointer_dgemm`, set after loading."""


def llvm_source(module: low.Module, linkage: Linkage) -> str:
    declarations: dict[str, None] = {}
    bodies = [_Printer(linkage, declarations).function(function) for function in module.functions]
    heading = "\n".join(_comment(line) for line in module.comment.splitlines())
    trailer = f"attributes #0 = {{ nounwind {linkage.attributes} }}\n{_METADATA}"
    return "\n\n".join([heading, "\n".join(declarations), *bodies, trailer])


def _comment(text: str) -> str:
    return "; " + "".join(c if c.isprintable() else " " for c in text)


def _float(number: float, bits: int) -> str:
    with np.errstate(over="ignore"):
        rounded = float(np.float32(number)) if bits == 32 else float(number)
    return "0x" + struct.pack(">d", rounded).hex().upper()


class _Printer:
    def __init__(self, linkage: Linkage, declarations: dict[str, None]) -> None:
        self.linkage, self.declarations = linkage, declarations
        self.slots: dict[low.Var, str] = {}
        self.allocas: list[str] = []
        self.lines: list[str] = []
        self.count = 0

    def type(self, kind: Type) -> str:
        if kind.kind == "mask":
            vector = kind.pointee
            return f"i{vector.lanes}" if _has_bit_masks(vector) else f"<{vector.lanes} x i{vector.bits}>"
        if kind.is_floating:
            real = "float" if kind.bits == 32 else "double"
            lanes = 2 if kind.kind == "complex" else kind.lanes
            return f"<{lanes} x {real}>" if lanes > 1 else real
        return {"void": "void", "pointer": "ptr"}.get(kind.kind) or f"i{self.bits(kind)}"

    def bits(self, kind: Type) -> int:
        return self.linkage.integer_bits if kind.kind == "blasint" else kind.bits or _BITS[kind.kind]

    def name(self, stem: str) -> str:
        self.count += 1
        return f"{stem}.{self.count}"

    def instruction(self, text: str) -> str:
        result = "%" + self.name("t")
        self.lines.append(f"  {result} = {text}")
        return result

    def typed(self, value: Value) -> str:
        return f"{self.type(value.type)} {self.value(value)}"

    def intrinsic(self, result: str, name: str, *arguments: tuple[str, str]) -> str:
        self.declarations[f"declare {result} @{name}({', '.join(kind for kind, _ in arguments)})"] = None
        return self.call(result, "@" + name, (f"{kind} {argument}" for kind, argument in arguments))

    def call(self, result: str, name: str, arguments: Iterable[str]) -> str:
        text = f"call {result} {name}({', '.join(arguments)})"
        if result != "void":
            return self.instruction(text)
        self.lines.append("  " + text)
        return ""

    def slot(self, variable: low.Var) -> str:
        if variable not in self.slots:
            self.slots[variable] = "%" + self.name(variable.name)
            self.allocas.append(f"  {self.slots[variable]} = alloca {self.type(variable.type)}")
        return self.slots[variable]

    def function(self, function: low.Function) -> str:
        parameters = [f"{self.type(p.type)} %{p.name}" for p in function.parameters]
        for parameter, typed in zip(function.parameters, parameters, strict=True):
            self.lines.append(f"  store {typed}, ptr {self.slot(parameter)}")
        self.block(function.body)
        result = self.type(function.signature.result)
        self.lines.append("  ret void" if result == "void" else "  unreachable")
        head = f"define {'internal ' * (not function.exported)}{result} @{function.signature.name}"
        head += f"({', '.join(parameters)}){' noinline' * (not function.inline)} #0 {{"
        return "\n".join([*map(_comment, function.comment.splitlines()), head, *self.allocas, *self.lines, "}"])

    def block(self, body: Iterable[low.Statement], then_go_to: str = "") -> None:
        for statement in body:
            self.statement(statement)
        if then_go_to:
            self.lines.append(f"  br label %{then_go_to}")

    def branch(self, condition: Value, taken: str, other: str) -> None:
        self.lines.append(f"  br {self.typed(condition)}, label %{taken}, label %{other}")
        self.lines.append(f"{taken}:")

    def statement(self, statement: low.Statement) -> None:
        match statement:
            case low.Declare(variable, value) | low.Assign(variable, value):
                self.lines.append(f"  store {self.typed(value)}, ptr {self.slot(variable)}")
            case low.DeclareArray(pointer, length):
                room = "%" + self.name("array")
                self.allocas.append(f"  {room} = alloca [{length} x {self.type(pointer.type.pointee)}], align 64")
                self.lines.append(f"  store ptr {room}, ptr {self.slot(pointer)}")
            case low.Store():
                self.store(statement)
            case low.Hint(_, None):
                self.lines.append("  fence seq_cst")
            case low.Hint(kind, pointer) if pointer:
                locality = ("i32", "3" if kind == "prefetch" else "2")
                self.intrinsic(
                    "void", "llvm.prefetch.p0", ("ptr", self.value(pointer)), ("i32", "0"), locality, ("i32", "1")
                )
            case low.Evaluate(value):
                self.value(value)
            case low.For(starts, condition, increments, body, stays_scalar):
                test, inside, after = self.name("test"), self.name("body"), self.name("after")
                self.block((low.Assign(variable, start) for variable, start in starts), test)
                self.lines.append(f"{test}:")
                self.branch(condition, inside, after)
                self.block((*body, *(low.Assign(variable, variable + step) for variable, step in increments)), test)
                if stays_scalar:
                    self.lines[-1] += ", !llvm.loop !1"
                self.lines.append(f"{after}:")
            case low.If(condition, then, otherwise):
                yes, no, after = self.name("then"), self.name("else"), self.name("after")
                self.branch(condition, yes, no if otherwise else after)
                self.block(then, after)
                if otherwise:
                    self.lines.append(f"{no}:")
                    self.block(otherwise, after)
                self.lines.append(f"{after}:")
            case low.Return(value):
                self.lines += [f"  ret {self.typed(value) if value else 'void'}", f"{self.name('dead')}:"]
            case low.Comment(text):
                self.lines.append("  " + _comment(text))
            case _:
                raise TypeError(f"cannot print {statement}")

    def store(self, store: low.Store) -> None:
        kind = store.value.type
        address, value = self.value(store.pointer + store.offset), self.value(store.value)
        if store.lanes is not None:
            name, where = f"llvm.masked.store.{_mangled(kind)}.p0", ("ptr", address)
            self.intrinsic("void", name, (self.type(kind), value), where, ("i32", "1"), self.mask(store.lanes, kind))
            return
        alignment = self.bits(kind) // 8 if kind.kind != "pointer" else 8
        suffix = f"{alignment * kind.lanes}, !nontemporal !0" if store.streaming else str(alignment)
        self.lines.append(f"  store {self.type(kind)} {value}, ptr {address}, align {suffix}")

    def mask(self, count: Value, kind: Type) -> tuple[str, str]:
        lanes, known = kind.lanes, low.constant_of(count)
        if known is not None:
            return f"<{lanes} x i1>", "<" + ", ".join(f"i1 {int(lane < known)}" for lane in range(lanes)) + ">"
        if count.type.kind == "mask":
            if _has_bit_masks(kind):
                return f"<{lanes} x i1>", self.instruction(f"bitcast {self.typed(count)} to <{lanes} x i1>")
            return f"<{lanes} x i1>", self.instruction(f"icmp slt {self.typed(count)}, zeroinitializer")
        integer = f"i{kind.bits}"
        clamped = self.value(low.minimum(low.maximum(count, 0), lanes))
        bound = self.splat(
            integer, self.instruction(f"trunc i64 {clamped} to i32") if kind.bits == 32 else clamped, lanes
        )
        numbers = ", ".join(f"{integer} {lane}" for lane in range(lanes))
        return f"<{lanes} x i1>", self.instruction(f"icmp slt <{lanes} x {integer}> <{numbers}>, {bound}")

    def kept_mask(self, count: Value, kind: Type) -> str:
        """Not as a vector of truth values, which LLVM would work out again wherever it is used."""
        if not _has_bit_masks(kind.pointee):
            return self.instruction(f"sext {' '.join(self.mask(count, kind.pointee))} to {self.type(kind)}")
        bits = self.instruction(f"sub i64 {self.instruction(f'shl i64 1, {self.value(count)}')}, 1")
        return self.instruction(f"trunc i64 {bits} to {self.type(kind)}")

    def splat(self, element: str, value: str, lanes: int) -> str:
        vector = f"<{lanes} x {element}>"
        first = self.instruction(f"insertelement {vector} poison, {element} {value}, i32 0")
        return self.shuffle(vector, first, "poison", (0,) * lanes)

    def shuffle(self, vector: str, left: str, right: str, lanes: tuple[int, ...]) -> str:
        picks = ", ".join(f"i32 {lane}" for lane in lanes)
        return self.instruction(f"shufflevector {vector} {left}, {vector} {right}, <{len(lanes)} x i32> <{picks}>")

    def value(self, value: Value) -> str:
        match value:
            case low.Const():
                return self.constant(value)
            case low.Var():
                return self.instruction(f"load {self.type(value.type)}, ptr {self.slot(value)}")
            case low.Apply(function=function) if self.linkage.through_pointers and function.origin not in _LINKED:
                pointer = f"@{function.origin}_pointer_{function.name}"
                self.declarations[f"{pointer} = global ptr null"] = None
                target = self.instruction(f"load ptr, ptr {pointer}")
                return self.call(self.type(value.type), target, list(map(self.typed, value.operands)))
            case low.Apply(function=function) if function.origin:
                arguments = [(self.type(operand.type), self.value(operand)) for operand in value.operands]
                return self.intrinsic(self.type(value.type), self.linkage.symbol(function), *arguments)
            case low.Apply(function=function):
                return self.call(self.type(value.type), "@" + function.name, list(map(self.typed, value.operands)))
            case low.Op(operator=sign) if sign in _PREDICATES:
                return self.comparison(sign, *value.operands)
            case low.Op(operator=sign) if sign in _INTEGER:
                return self.arithmetic(sign, *value.operands)
            case low.Op():
                return self.operation(value)
        raise TypeError(f"cannot print {value}")

    def constant(self, constant: low.Const) -> str:
        kind = constant.type
        if kind in (low.TASK, low.JOB):
            return "@" + constant.name
        if not kind.is_floating:
            return "null" if kind.kind == "pointer" else str(int(constant.number))
        numbers = [constant.number, 0] if kind.kind == "complex" else [constant.number] * kind.lanes
        if len(numbers) == 1:
            return _float(constant.number, kind.bits)
        return "<" + ", ".join(f"{self.type(kind.real)} {_float(number, kind.bits)}" for number in numbers) + ">"

    def comparison(self, sign: str, left: Value, right: Value) -> str:
        kind, equality = left.type, sign in ("==", "!=")
        test = f"icmp {'' if equality else 's'}" if not kind.is_floating else f"fcmp {'u' if sign == '!=' else 'o'}"
        result = self.instruction(f"{test}{_PREDICATES[sign]} {self.typed(left)}, {self.value(right)}")
        if kind.kind != "complex":
            return result
        return self.intrinsic("i1", f"llvm.vector.reduce.{'and' if sign == '==' else 'or'}.v2i1", ("<2 x i1>", result))

    def arithmetic(self, sign: str, left: Value, right: Value) -> str:
        kind = left.type
        if kind.kind == "complex" and sign in "*/":
            return self.complex_product(sign, kind, self.value(left), self.value(right))
        operation = (_FLOATING if kind.is_floating else _INTEGER)[sign]
        return self.instruction(f"{operation} {self.typed(left)}, {self.value(right)}")

    def complex_product(self, sign: str, kind: Type, left: str, right: str) -> str:
        pair = self.type(kind)

        def apply(operation: str, a: str, b: str) -> str:
            return self.instruction(f"{operation} {pair} {a}, {b}")

        if sign == "/":  # Scaled by the larger part, so that the square neither overflows nor vanishes.
            sizes = self.intrinsic(pair, f"llvm.fabs.v2f{kind.bits}", (pair, right))
            swapped = self.shuffle(pair, sizes, "poison", (1, 0))
            scale = self.intrinsic(pair, f"llvm.maxnum.v2f{kind.bits}", (pair, sizes), (pair, swapped))
            scaled = apply("fdiv", right, scale)
            squares = apply("fmul", scaled, right)
            length = apply("fadd", squares, self.shuffle(pair, squares, "poison", (1, 0)))
            return apply("fdiv", self.complex_product("*", kind, left, self.conjugate(pair, scaled)), length)
        straight = apply("fmul", left, self.shuffle(pair, right, "poison", (0, 0)))
        crossed = apply("fmul", self.shuffle(pair, left, "poison", (1, 0)), self.shuffle(pair, right, "poison", (1, 1)))
        return self.shuffle(pair, apply("fsub", straight, crossed), apply("fadd", straight, crossed), (0, 3))

    def conjugate(self, pair: str, value: str) -> str:
        return self.shuffle(pair, value, self.instruction(f"fneg {pair} {value}"), (0, 3))

    def cast(self, operand: Value, target: Type) -> str:
        source, value, wanted = operand.type, self.value(operand), self.type(target)
        if self.type(source) == wanted:
            return value
        if target.kind == "complex":
            return self.instruction(f"insertelement {wanted} zeroinitializer, {self.type(source)} {value}, i32 0")
        if "pointer" in (source.kind, target.kind):
            operation = "ptrtoint" if source.kind == "pointer" else "inttoptr"
        elif target.is_floating:
            operation = "sitofp"
        elif source.is_floating:
            operation = "fptosi"
        else:
            operation = "trunc" if self.bits(source) > self.bits(target) else "sext"
        return self.instruction(f"{operation} {self.type(source)} {value} to {wanted}")

    def operation(self, value: low.Op) -> str:
        operands, result = value.operands, self.type(value.type)
        first = operands[0]
        match value.operator:
            case "cast":
                return self.cast(first, value.type)
            case "address" if isinstance(first, low.Var):
                return self.slot(first)
            case "offset":
                element = self.type(first.type.pointee)
                return self.instruction(f"getelementptr {element}, {self.typed(first)}, {self.typed(operands[1])}")
            case "load":
                alignment = 8 if value.type.kind == "pointer" else self.bits(value.type) // 8
                return self.instruction(f"load {result}, {self.typed(first + operands[1])}, align {alignment}")
            case "load_vector" if len(operands) == 1:
                return self.instruction(f"load {result}, {self.typed(first)}, align {value.type.bits // 8}")
            case "load_vector":
                where, mask = ("ptr", self.value(first)), self.mask(operands[1], value.type)
                name = f"llvm.masked.load.{_mangled(value.type)}.p0"
                return self.intrinsic(result, name, where, ("i32", "1"), mask, (result, "zeroinitializer"))
            case "mask":
                return self.kept_mask(first, value.type)
            case "poll":
                return self.instruction(f"load volatile {result}, {self.typed(first)}")
            case "sizeof":
                return str(self.bits(first.type) // 8 * (1 + (first.type.kind == "complex")))
            case "select":
                return self.instruction("select " + ", ".join(map(self.typed, operands)))
            case "if_less" | "if_equal":
                holds = self.comparison("<" if value.operator == "if_less" else "==", first, operands[1])
                choices = ", ".join(map(self.typed, operands[2:]))
                chosen = self.instruction(f"select <{value.type.lanes} x i1> {holds}, {choices}")
                # Or LLVM merges it with a store into a masked one, which AMD's processors make very slowly.
                return self.intrinsic(result, f"llvm.arithmetic.fence.{_mangled(value.type)}", (result, chosen))
            case "not":
                return self.instruction(f"xor {self.typed(first)}, true")
            case "negate":
                return (
                    self.instruction(f"fneg {self.typed(first)}") if value.type.is_floating else self.value(0 - first)
                )
            case "conj":
                return self.conjugate(result, self.value(first))
            case "real" | "imag" | "lane":
                lane = value.lanes[0] if value.lanes else int(value.operator == "imag")
                return self.instruction(f"extractelement {self.typed(first)}, i32 {lane}")
            case "splat":
                return self.splat(self.type(first.type), self.value(first), value.type.lanes)
            case "shuffle":
                return self.shuffle(self.type(first.type), self.value(first), self.value(operands[1]), value.lanes)
        name = {"min": "smin", "max": "smax", "sqrt": "sqrt", "fabs": "fabs", "fma": "fmuladd"}[value.operator]
        suffix = _mangled(value.type) if value.type.is_floating else result
        return self.intrinsic(result, f"llvm.{name}.{suffix}", *((result, self.value(o)) for o in operands))


def _has_bit_masks(vector: Type) -> bool:
    return vector.bits * vector.lanes == 512


def _mangled(kind: Type) -> str:
    return f"v{kind.lanes}f{kind.bits}" if kind.lanes > 1 else f"f{kind.bits}"
