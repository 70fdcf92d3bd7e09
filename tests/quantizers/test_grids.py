import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from jaxccr import InputError
from jaxccr.quantizers import gaussian

pytestmark = pytest.mark.quick


def edges_of(points):
    return np.concatenate([[-np.inf], (points[1:] + points[:-1]) / 2, [np.inf]])


def test_one_and_two_points_are_the_mean_and_the_half_means():
    assert gaussian(1).points.tolist() == [[0.0]]
    assert gaussian(1).weights.tolist() == [1.0]
    half_mean = np.sqrt(2 / np.pi)
    np.testing.assert_allclose(gaussian(2).points[:, 0], [-half_mean, half_mean], rtol=1e-14)


def test_outermost_of_a_thousand_points_is_the_published_one():
    # Pagès, Printems and Corlay, quantize.maths-fi.com
    assert gaussian(1000).points[-1, 0] == pytest.approx(5.3428373434, abs=1e-8)


@pytest.mark.parametrize("size", [3, 128, 1000, 4096, 10_000])
def test_each_point_is_the_mean_of_its_cell(size):
    grid = gaussian(size)
    points = grid.points[:, 0]
    edges = edges_of(points)
    for i in np.unique(np.linspace(0, size - 1, 25).astype(int)):
        cell = {"a": edges[i], "b": edges[i + 1], "epsabs": 1e-22, "epsrel": 1e-11}
        mass = integrate.quad(stats.norm.pdf, **cell)[0]
        shifted = integrate.quad(lambda x: (x + 10) * stats.norm.pdf(x), **cell)[0]
        assert grid.weights[i] == pytest.approx(mass, rel=1e-10, abs=0)
        assert shifted / mass - 10 == pytest.approx(points[i], abs=1e-9)


@given(st.integers(2, 4000))
def test_grids_are_symmetric_laws_that_interlace_and_gain_variance(size):
    grid, finer = gaussian(size), gaussian(size + 1)
    points, more = grid.points[:, 0], finer.points[:, 0]
    assert (grid.size, grid.dim) == (size, 1)
    np.testing.assert_array_equal(points, -points[::-1])
    np.testing.assert_array_equal(grid.weights, grid.weights[::-1])
    assert grid.weights.sum() == pytest.approx(1, abs=1e-14)
    assert (more[:-1] < points).all() and (points < more[1:]).all()
    assert grid.weights @ points**2 < finer.weights @ more**2 < 1


def test_the_shared_grid_cannot_be_altered():
    grid = gaussian(8)
    assert gaussian(np.int64(8)) is grid
    for array in (grid.points, grid.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_first_use_inside_a_float32_trace_gives_float64_and_leaves_the_precision_alone():
    grids = []

    def second_moment(scale):
        grids.append(gaussian(4093))
        return grids[0].expect(lambda x: (scale * x[0]) ** 2)

    with jax.enable_x64(False):
        slopes = jax.jit(jax.vmap(jax.grad(second_moment)))(np.array([1.0, 2.0]))
        assert not jax.config.jax_enable_x64
    assert slopes.dtype == np.float32
    np.testing.assert_allclose(slopes, [2, 4], rtol=1e-5)
    assert type(grids[0].points) is np.ndarray
    assert grids[0].points.dtype == grids[0].weights.dtype == np.float64


def test_many_sizes_cost_one_compile_and_optax_loads_only_to_train():
    script = """
import sys, jax
from jaxccr.quantizers import gaussian
assert "optax" not in sys.modules
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
for size in (1, 128, 1000, 4096):
    gaussian(size)
print(sum("backend_compile" in name for name in events))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "1", done.stderr


@pytest.mark.parametrize("size", [0, -3, 2.0, True, "8", None, [8], 10**9])
def test_bad_sizes_are_refused(size):
    with pytest.raises(InputError, match="size is .* whole number"):
        gaussian(size)
