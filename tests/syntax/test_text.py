"""Printing and parsing, and files as people save them."""

import random

import pytest
from helpers import ROOT, SOLVE

import dlalang
from dlalang import files
from dlalang.syntax import tree
from dlalang.syntax.parser import parse, parse_leniently
from dlalang.syntax.printer import file_text, text

CHOL = (ROOT / "algorithms" / "chol.dla").read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "algorithms").glob("*.dla")), ids=lambda path: path.stem)
def test_library_round_trip(path):
    nodes = parse(path.name, path.read_text())
    assert parse("printed", file_text(nodes)) == nodes


def test_a_declaration_that_was_parsed_before_gets_its_new_place():
    before, above = parse("a", CHOL), "# a new line\n\n"
    after = parse("b", above + CHOL)
    assert after == before
    assert [node.span.line for node in after] == [node.span.line + 2 for node in before]
    assert {node.span.source.name for node in after} == {"b"}


def test_declarations_around_a_faulty_one_are_kept():
    whole = parse("a", CHOL)
    line = whole[2].span.line
    nodes, faults = parse_leniently("a", CHOL.replace(f"algorithm {whole[2].name.text} for", "algorithm ? for"))
    assert nodes == whole[:2] + whole[3:]
    assert [(fault.span.line, fault.span.column) for fault in faults] == [(line, 11)]


def random_expression(generator, depth):
    def several():
        return tuple(random_expression(generator, depth - 1) for _ in range(generator.randint(1, 2)))

    return generator.choice(
        [
            lambda: tree.Name(generator.choice(["A", "B11", "x_1"])),
            lambda: tree.Number(generator.choice(["1", "0.5", "2e3"])),
            lambda: tree.Subscript(tree.Name("T"), (tree.Name("i"), tree.Name(":"))),
            lambda: tree.Unary(generator.choice("-'"), several()[0]),
            lambda: tree.Binary(generator.choice("+-*/^"), several()[0], several()[0]),
            lambda: tree.Binary(generator.choice("+-*/^"), several()[0], several()[0]),
            lambda: tree.Apply(tree.Name("inv"), several()),
            lambda: tree.Stack((several(), several())),
        ][: 8 if depth else 3]
    )()


def test_random_expressions_round_trip():
    generator = random.Random(0)
    for _ in range(400):
        expression = random_expression(generator, 4)
        (algorithm,) = parse("random", f"algorithm a for f:\n    X := {text(expression)}")
        assert algorithm.body[0].value == expression


SAVED = {
    "mark": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 without mark": lambda s: s.encode("utf-16-be"),
    "latin-1": lambda s: ("# André\n" + s).encode("latin-1"),
    "windows-1252": lambda s: ("# “quoted” – text\n" + s).encode("cp1252"),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "tabs": lambda s: s.replace("    ", "\t").encode(),
    "eight spaces as a tab": lambda s: s.replace(" " * 8, "\t").encode(),
    "trailing blanks": lambda s: s.replace("\n", " \t\n").encode(),
    "no final newline": lambda s: s.rstrip().encode(),
    "pasted": lambda s: s.translate({39: "′", 45: "−", 32: "\u00a0"}).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(form):
    assert parse("saved", files.decode(SAVED[form](CHOL), "saved")) == parse("plain", CHOL)


def test_paths_with_spaces_and_accents(dlac, tmp_path):
    folder = tmp_path / "l’été 1"
    folder.mkdir()
    (folder / "résoudre – a.dla").write_text(SOLVE)
    (folder / "main.dla").write_text("use “résoudre – a.dla”\nvariants solve: eager(eager)")
    assert dlac("variants", folder / "main.dla").out == "eager(eager)\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("algorithm a for f:\n    X := 1\n\tX := 2\n", "tabs and spaces"),
        ("algorithm a for f:\n    X := " + "(" * 99 + "1" + ")" * 99, "nests deeper"),
        ("algorithm a for f:\n    X := 1" + "+1" * 5000, "nests deeper"),
        ("operation f(inout A: [n,", "not closed"),
        ("operation", "not expected"),
    ],
)
def test_unreadable(source, cause):
    with pytest.raises(dlalang.CompileError, match=cause):
        parse("bad", source)
