"""Each file in tests/rejections has its expected messages beside the faulty lines."""

import re

import pytest
from helpers import ROOT

import dlalang
from dlalang.dtypes import DType
from dlalang.sources.modules import load_file


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "rejections").glob("*.dla")), ids=lambda path: path.stem)
def test_messages(path):
    lines = enumerate(path.read_text().splitlines(), 1)
    expected = {number: found[1] for number, line in lines if (found := re.search("# error: (.*)", line))}
    with pytest.raises(dlalang.CompileError) as caught:
        load_file(path, DType.D)
    reported = {diagnostic.span.line: diagnostic for diagnostic in caught.value.diagnostics}
    assert {line: d.message for line, d in reported.items() if expected.get(line, "?") not in d.message} == {}
    assert reported.keys() == expected.keys()
    assert all(diagnostic.hint for diagnostic in reported.values())


def test_presentation(dlac, tmp_path):
    (tmp_path / "a.dla").write_text(
        "use chol\nalgorithm x for chol:\n\ttraverse A along southeats by b:\n\t\tA11 := 0\n"
    )
    assert dlac("check a.dla") == (
        2,
        "",
        "a.dla:3:19: error: 'southeats' is not a direction\n"
        "  3 |  traverse A along southeats by b:\n"
        "    |                   ^^^^^^^^^\n"
        "  hint: did you mean 'southeast'?\n",
    )


def test_files_that_use_each_other(dlac, tmp_path):
    (tmp_path / "a.dla").write_text('use "b.dla"')
    (tmp_path / "b.dla").write_text('use "a.dla"\nuse "none.dla", choll')
    message = dlac("check a.dla").err
    assert "in a circle" in message and "none.dla: no such file" in message and "did you mean 'chol'" in message
