"""The launch wrapper's checks, and the strictness of the stand-in that the other tests rely on."""

import numpy as np
import pytest

from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.errors import DeviceError


@pytest.mark.parametrize(
    ("position", "spoil", "error", "message"),
    [
        (0, lambda xp: np.zeros(4), TypeError, "lattice must be an array on the device"),
        (0, lambda xp: xp.zeros(4, dtype=np.float32), TypeError, "must hold float64, not float32"),
        (1, lambda xp: xp.zeros(4)[::2], TypeError, "points must be contiguous"),
        (3, lambda xp: 1.0, TypeError, "count must be a whole number"),
        (3, lambda xp: xp.zeros(1), TypeError, "count must be a whole number"),
        (3, lambda xp: 2**31, OverflowError, "int32"),
        (3, lambda xp: np.int64(2**31), OverflowError, "int32"),
    ],
)
def test_a_wrong_argument_never_reaches_the_kernel(stand_in, position, spoil, error, message):
    arguments = [stand_in.zeros(4), stand_in.zeros(2), stand_in.zeros(1), 1, 2, 2]
    arguments[position] = spoil(stand_in)
    with pytest.raises(error, match=message):
        Launcher(stand_in, "float64").launch("interpolate", (1, 1, 1), *arguments)
    assert not stand_in.counts["launches"]


def test_a_real_argument_must_be_on_the_host(stand_in):
    arrays = [stand_in.zeros(3) for _ in range(6)]
    with pytest.raises(TypeError, match="pace must be a number on the host"):
        Launcher(stand_in, "float64").launch(
            "adam_step", (1, 1, 1), *arrays, arrays[0][0], 1.0, 1.0, 1.0, 0, 1
        )


def test_the_argument_count_and_the_grid_are_checked(stand_in):
    launch = Launcher(stand_in, "float64").launch
    arguments = [stand_in.zeros(4), stand_in.zeros(2), stand_in.zeros(1), 1, 2, 2]
    with pytest.raises(TypeError, match="takes 6 arguments, not 5"):
        launch("interpolate", (1, 1, 1), *arguments[:5])
    with pytest.raises(DeviceError, match="at most 65535 draws"):
        launch("interpolate", (1, 1, 70_000), *arguments)
    launch("interpolate", (0, 1, 1), *arguments)
    assert not stand_in.counts["launches"]
    launch("interpolate", (1, 1, 1), *arguments)
    assert stand_in.counts["launches"] == 1


MISTAKES = {
    "host on the right": lambda xp, a: a + np.ones(3),
    "host on the left": lambda xp, a: np.ones(3) * a,
    "host in a product": lambda xp, a: np.ones(3) @ a,
    "host in a function": lambda xp, a: xp.maximum(a, np.ones(3)),
    "host in a list": lambda xp, a: xp.concatenate([a, np.ones(3)]),
    "number in a stack": lambda xp, a: xp.stack([a[0], 1.0]),
    "host assigned": lambda xp, a: a.__setitem__(slice(None), np.ones(3)),
    "host index": lambda xp, a: a[np.arange(2)],
    "list index": lambda xp, a: a[[0, 1]],
    "mask": lambda xp, a: a[a > 0],
    "numpy ufunc": lambda xp, a: np.exp(a),
    "numpy function": lambda xp, a: np.stack([a, a]),
    "conversion": lambda xp, a: np.asarray(a),
    "branch": lambda xp, a: bool(a.sum() > 0),
    "float": lambda xp, a: float(a[0]),
    "item": lambda xp, a: a[0].item(),
    "function that waits": lambda xp, a: xp.flatnonzero(a),
    "function that CuPy lacks": lambda xp, a: xp.busday_count,
    "method that CuPy lacks": lambda xp, a: a.resize,
    "keyword that CuPy lacks": lambda xp, a: xp.linalg.cholesky(xp.eye(2), upper=True),
    "method's keyword that CuPy lacks": lambda xp, a: a.sum(initial=1.0),
    "ufunc's keyword that CuPy lacks": lambda xp, a: xp.exp(a, order="C"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_stand_in_refuses_what_numpy_allows(stand_in, mistake):
    MISTAKES[mistake](np, np.ones(3))
    with pytest.raises((TypeError, AttributeError)):
        MISTAKES[mistake](stand_in, stand_in.ones(3))


def test_an_element_of_a_stand_in_array_is_a_view_as_in_cupy(stand_in):
    array = stand_in.zeros(3)
    element = array[1]
    array += 1
    assert stand_in.asnumpy(element) == 1
