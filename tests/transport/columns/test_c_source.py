"""Structs, enums and parameters are read from the C by name."""

import pytest

from transport.columns.c_source import CSource, Declaration, parameter_texts

SOURCE = """
#include "column.h"
enum { FIRST = 2, SECOND = FIRST + 3, /* not this, */ THIRD };
typedef struct {
    int count;  // nor this;
    double low, weight[SIZE];
} options;
static void scale(column x, /* (by) */ const options *given, const double w [ 2 ][]) {}
"""


@pytest.fixture
def source(tmp_path):
    (tmp_path / "scale.c").write_text(SOURCE)
    return CSource(tmp_path / "scale.c", SIZE=2)


def test_enums_are_counted_as_in_c(source):
    names = "FIRST", "SECOND", "THIRD", "LEVEL_FACE"
    assert [source.enums[name] for name in names] == [2, 5, 6, 2]


def test_a_struct_is_filled_by_name_and_aligned_as_in_c(source):
    filled = source.struct("options", weight=[3, 4], low=2, count=1)
    assert filled.reshape(1).view(float)[1:].tolist() == [2, 3, 4]
    assert source.members("options") == ["count", "low", "weight"]
    with pytest.raises(TypeError, match="needs a value for low"):
        source.struct("options", weight=0, count=1)
    with pytest.raises(TypeError, match="has no member high"):
        source.struct("options", weight=0, count=1, low=0, high=1)


def test_parameters_are_taken_apart():
    x, given, w = map(Declaration.parse, parameter_texts(SOURCE, "scale"))
    assert (x.type_name, x.name, x.is_const, x.is_pointer) == ("column", "x", False, False)
    assert given.is_const and given.is_pointer and w.sizes == ("2", "")
    assert parameter_texts(SOURCE, "absent") is None
    with pytest.raises(ValueError, match="unsigned int n"):
        Declaration.parse("unsigned int n")


def test_a_comment_does_not_recompile_a_kernel(source, tmp_path):
    (tmp_path / "other.c").write_text(SOURCE.replace("// nor this;", "/* two\nlines */"))
    assert CSource(tmp_path / "other.c").text == source.text
