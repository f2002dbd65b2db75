"""What an editor is told about texts, whole and half written."""

import json
import re
from pathlib import Path

import pytest
from helpers import ROOT, SOLVE
from pygments.lexers import get_lexer_for_filename
from pygments.token import Keyword, Text

from dlalang.editing import meanings, words
from dlalang.editing.document import Document
from dlalang.editing.positions import Position
from dlalang.editing.proposals import proposals
from dlalang.editing.steps import steps

UPDATE = """\
operation update(in alpha: scalar, in A: [m, k], in d: [k], inout C: symmetric lower [m, m]):
    ensures C == old(C) + alpha * A * diag(d) * A'

algorithm panels for update:
    traverse A along east, d along south by b:
        W := A1 * diag(d1)
        C += alpha * W * A1'

contraction product: Z[a,b] := X[a,i] * Y[i,b]

algorithm columns for product:
    for b:
        Z[:,b] := X[:,:] * Y[:,b]
"""


def marked(text):
    """The document, and the offset of the | in the text."""
    return Document(Path("a.dla"), text.replace("|", "")), text.index("|")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("* W *", "* |W *", "`W`: m x k1, general"),
        ("C +=", "|C +=", "`C`: m x m, symmetric lower"),
        ("+= alpha", "+|= alpha", "**gemmt LNT**"),
        ("+ alpha", "+ al|pha", "`alpha`: scalar"),
        ("for update", "for up|date", "operation update(in alpha"),
        ("X[:,:]", "|X[:,:]", "**dgemv N**"),
        ("X[:,:]", "|X[:,:]", "`X`: a x i"),
    ],
)
def test_hover(old, new, said):
    assert said in meanings.hover(*marked(UPDATE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [("* W *", "* |W *", "6:9"), ("(d1)", "(|d1)", "5:28"), ("C +=", "|C +=", "1:67"), ("X[:,:]", "|X[:,:]", "9:32")],
)
def test_definition(old, new, place):
    assert str(meanings.definition(*marked(UPDATE.replace(old, new)))) == f"a.dla:{place}"


@pytest.mark.parametrize(
    ("text", "among", "absent"),
    [
        (SOLVE + "        B2 -= |", "L21", "L12"),
        (SOLVE + "    |", "traverse", "B1"),
        (SOLVE + "    traverse B along east by c:\n        B|", "B1", "L11"),
        (SOLVE + "    traverse B along so|", "south", "B"),
        (SOLVE + "variants solve: |", "eager", "B"),
        (UPDATE + "        Z[:,b] += |", "X", "inv"),
        ("use |", "chol", "for"),
        ("operation f(in A: s|", "spd", "south"),
    ],
)
def test_completion(text, among, absent):
    offered = [proposal.word for proposal in proposals(*marked(text))]
    assert among in offered
    assert absent not in offered


def test_places_count_the_text_as_it_was_typed():
    pasted = SOLVE.replace("B2 := B2 - L21", "B2 ≔ B2\u200b − L12").replace("eager", '"𝔢"')
    (mark,) = Document(Path("a.dla"), pasted).marks()
    assert (mark.start, mark.end) == (Position(7, 19), Position(7, 22))
    (mark,) = Document(Path("a.dla"), pasted.replace("for solve", "for slove")).marks()
    assert mark.start == Position(4, 19)


def test_every_stage_of_typing_is_answered():
    for end in range(0, len(UPDATE), 3):
        document = Document(Path("a.dla"), UPDATE[:end])
        assert all(mark.start <= mark.end for mark in document.marks())
        assert isinstance(meanings.hover(document, end), str)
        assert (place := meanings.definition(document, end)) is None or place.end <= end
        assert all(proposal.word for proposal in proposals(document, end))


@pytest.mark.parametrize("path", sorted(ROOT.glob("algorithms/*.dla")), ids=lambda path: path.stem)
def test_the_library_is_coloured_and_stepped_through(path):
    assert Text not in [kind for kind, _ in get_lexer_for_filename(path).get_tokens(path.read_text())]
    document = Document(path, path.read_text())
    for algorithm in document.module.algorithms[document.module.visible[path.stem]].values():
        values = dict.fromkeys(algorithm.operation.sizes, 7) | dict.fromkeys(algorithm.blocks, 3)
        found = steps(document.watched(algorithm), values)
        shapes = {operand["name"]: operand["shape"] for operand in found["operands"]}
        assert found["steps"]
        for box in (box for step in found["steps"] for box in step["touched"]):
            assert all(
                0 <= a <= a + b <= c
                for a, b, c in zip(box["start"], box["extent"], shapes[box["operand"]], strict=True)
            )


def test_the_grammars_know_the_same_words():
    rules = re.sub(r"//.*|^[A-Z_]+:.*", "", (ROOT / "grammar/dla.lark").read_text(), flags=re.MULTILINE)
    assert set(re.findall(r'"([a-z]+)"', rules)) == set(words.KEYWORDS)
    patterns = [rule["match"] for rule in json.loads((ROOT / "grammar/dla.tmLanguage.json").read_text())["patterns"]]
    for group in (words.KEYWORDS, words.TYPES, words.CONSTANTS, words.FUNCTIONS):
        assert any(f"({'|'.join(group)})" in pattern for pattern in patterns), group
    assert next(get_lexer_for_filename("a.dla").get_tokens("traverse")) == (Keyword, "traverse")
