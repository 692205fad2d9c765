"""Calls of C take their arguments by name, and check them first."""

import numpy as np
import pytest

from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Library

SCALE = """
typedef struct {
  long count;
  double factor;
  const int32_t *index;
  const array_pointer *in;
  double *out;
  OPTIONAL long *calls;
} scale_arguments;

void scale(const scale_arguments *a) {
  for (long i = 0; i < a->count; i++) a->out[i] = a->factor * a->in->values[a->index[i]];
  if (a->calls) ++*a->calls;
}
"""


@pytest.fixture
def scale(tmp_path):
    (tmp_path / "scale.c").write_text(SCALE)
    arguments = {
        "count": 2,
        "factor": 0.5,
        "index": np.array([2, 0], np.int32),
        "in": ArrayPointer(np.array([2.0, 4.0, 6.0])),
        "out": np.zeros(2),
        "calls": np.zeros(1, np.int64),
    }
    return Library(tmp_path / "scale.c"), arguments


def test_arguments_go_by_name(scale):
    library, arguments = scale
    library.run("scale", **dict(reversed(arguments.items())) | {"calls": None})
    assert arguments["out"].tolist() == [3, 1]


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda a: a | {"index": a["out"], "out": a["index"]}, "index"),
        (lambda a: a | {"count": a["factor"], "factor": a["count"]}, "count"),
        (lambda a: a | {"index": a["index"].astype(np.int64)}, "index: the array has int64"),
        (lambda a: a | {"out": a["out"].astype(np.float32)}, "out: the array has float32"),
        (lambda a: a | {"out": np.zeros(4)[::2]}, "out: the array is not contiguous"),
        (lambda a: a | {"out": None}, "out"),
        (lambda a: a | {"in": a["out"]}, "in: an ArrayPointer"),
        (lambda a: a | {"extra": 1}, "extra"),
        (lambda a: {name: a[name] for name in a if name != "factor"}, "factor"),
    ],
)
def test_a_wrong_argument_is_refused_before_c_runs(scale, mistake, named):
    library, arguments = scale
    with pytest.raises(TypeError, match=named):
        library.run("scale", **mistake(arguments))
    assert not arguments["calls"].any()
