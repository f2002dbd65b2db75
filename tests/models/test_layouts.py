import numpy as np
import pytest

from dlalang.dtypes import DType
from dlalang.models.layouts import LAYOUTS, coarse, first_row, layout_of, leading_dimension


def layout(leading, letter="d"):
    return LAYOUTS[layout_of(np.array(leading), DType(letter))]


@pytest.mark.parametrize(
    ("leading", "name", "in_the_first_release"),
    [
        (200, "short-aligned", "aligned"),
        (100, "short-half-aligned", "unaligned"),
        (102, "short-unaligned", "unaligned"),
        (256, "short-conflicting", "conflicting"),
        (1000, "aligned", "aligned"),
        (500, "half-aligned", "unaligned"),
        (417, "unaligned", "unaligned"),
        (512, "conflicting", "conflicting"),
        (513, "near-conflicting", "unaligned"),
        (1020, "near-conflicting", "unaligned"),
        (1030, "unaligned", "unaligned"),
        (769, "unaligned", "unaligned"),
        (3, "short-unaligned", "unaligned"),
    ],
)
def test_leading_dimensions_fall_into_classes(leading, name, in_the_first_release):
    assert (layout(leading), coarse(name)) == (name, in_the_first_release)


@pytest.mark.parametrize("letter", "sdcz")
@pytest.mark.parametrize("name", [name for name in LAYOUTS if not first_row(name)])
def test_an_operand_is_measured_in_its_own_layout(name, letter):
    assert layout(leading_dimension(name, 100, DType(letter)), letter) == name


@pytest.mark.parametrize("name", LAYOUTS)
def test_any_operand_fits_its_column(name):
    assert all(leading_dimension(name, rows, DType("d")) >= rows for rows in range(0, 10_000, 7))
