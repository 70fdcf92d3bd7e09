import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from books import near
from scipy.integrate import quad
from scipy.special import ndtr

from jaxccr import InputError
from jaxccr.quantizers import gaussian, tree

CASES = {
    "even": ([0.5, 1.0], [50, 50]),
    "a day after ten years": ([10, 10 + 1 / 365], [200, 200]),
    "ten years after a day": ([1 / 365, 10], [101, 64]),
    "a second": ([30, 30 + 3e-8], [33, 50]),
    "from one node": ([1, 2], [1, 7]),
    "to one node": ([1, 2], [8, 1]),
    "one node": ([1, 2], [1, 1]),
    "largest": ([1, 1.02], [1000, 1000]),
}


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    return tree(*CASES[request.param])


@pytest.fixture(scope="module")
def quarterly():
    return tree([0.25, "6m", 0.75, "1y"], [60, 81, 100, 90])


def cell(built, date, node):
    points = built.points[date, : built.sizes[date]]
    far = 12 * math.sqrt(built.times[date])
    return np.concatenate([[-far], (points[1:] + points[:-1]) / 2, [far]])[node : node + 2]


def by_quadrature(built, source, target):
    (low, high), ends = cell(built, 0, source), cell(built, 1, target)
    spread, step = np.sqrt([built.times[0], built.times[1] - built.times[0]])

    def density(y):
        return math.exp(-0.5 * (y / spread) ** 2)

    def arriving(y):
        return density(y) * (ndtr((ends[1] - y) / step) - ndtr((ends[0] - y) / step))

    turns = [end + side * step for end in ends for side in (-8, 0, 8)]
    turns = [turn for turn in turns if low < turn < high] or None
    mass = quad(density, low, high, epsabs=0, epsrel=1e-13)[0]
    return quad(arriving, low, high, points=turns, epsabs=1e-13 * mass, epsrel=1e-13)[0] / mass


@pytest.mark.quick
def test_rows_are_probabilities_that_carry_the_weights(pair):
    matrix = pair.transitions[0]
    assert matrix.min() >= 0
    assert np.abs(matrix.sum(axis=1) - 1).max() < 1e-12
    np.testing.assert_allclose(pair.weights[0] @ matrix, pair.weights[1], rtol=1e-10, atol=0)


def test_transitions_match_quadrature_in_the_centre_and_the_tails(pair):
    rows, columns = pair.sizes
    for source in {0, rows // 7, rows // 2, rows - 1}:
        row = pair.transitions[0, source]
        likeliest = row.argmax() + np.array([-9, -1, 0, 1, 9])
        for target in {0, columns // 2, columns - 1, *np.clip(likeliest, 0, columns - 1)}:
            assert row[target] == near(by_quadrature(pair, source, target), abs=1e-11)


def test_two_cells_follow_the_arcsine_law():
    stays = 0.5 + math.asin(math.sqrt(1 / 3)) / math.pi
    assert tree([1, 3], 2).transitions[0, 0] == near([stays, 1 - stays], abs=1e-14)


def test_points_are_scaled_grids_padded_with_the_last(quarterly):
    assert quarterly.points[0, :60] == near(0.5 * gaussian(60).points[:, 0])
    assert (quarterly.points[0, 60:] == quarterly.points[0, 59]).all()
    assert not quarterly.weights[0, 60:].any()


def test_one_date_has_no_step():
    single = tree([1.0], 3)
    assert single.backward([1, 2, 3]).tolist() == [[1, 2, 3]]
    assert single.pruned(3)[1].tolist() == [0]


def test_survival_above_zero_follows_sparre_andersen():
    built = tree([1, 2, 3, 4], 100)

    def alive(time, points, mass):
        return mass * (points > 0)

    masses = built.forward(alive(1, built.points[0], built.weights[0]), alive)
    assert masses.sum(axis=1) == near([math.comb(2 * n, n) / 4**n for n in (1, 2, 3, 4)], abs=1e-4)


def test_steps_see_their_own_date(quarterly):
    def add(time, points, values):
        return values + time * points**2

    values = quarterly.backward(quarterly.points[-1] ** 2, add)
    expected = quarterly.times @ (quarterly.weights * quarterly.points**2).sum(axis=1)
    assert quarterly.weights[0] @ values[0] == near(expected, rel=1e-12)
    masses = quarterly.forward(quarterly.weights[0], lambda time, points, mass: time * mass)
    assert masses.sum(axis=1) == near([1, 0.5, 0.375, 0.375])


def test_both_passes_compile_batch_and_differentiate(quarterly):
    def means(vol, built):
        def grown(points):
            return jnp.exp(vol * points)

        back = built.weights[0] @ built.backward(grown(built.points[-1]))[0]
        on = built.forward(built.weights[0] * grown(built.points[0]))[-1].sum()
        return jnp.stack([back, on])

    vols, times = np.array([[0.2], [0.4]]), np.array([1, 0.25])
    slopes = jax.jit(jax.vmap(jax.jacrev(means), (0, None)))(vols[:, 0], quarterly)
    np.testing.assert_allclose(slopes, vols * times * np.exp(vols**2 * times / 2), rtol=1e-3)


def test_pruning_reports_the_mass_of_the_paths_that_it_cuts():
    built = tree([1, 2, 2.5], [4, 6, 5])
    pruned, dropped = jax.jit(type(built).pruned)(built, 1.5)
    lost = np.zeros(3)
    for i, j, k in itertools.product(*map(range, built.sizes)):
        mass = built.weights[0, i] * built.transitions[0, i, j] * built.transitions[1, j, k]
        far = np.abs(np.diff(built.points[[0, 1, 2], [i, j, k]])) > 1.5 * np.sqrt([1, 0.5])
        lost += mass * np.array([0, far[0], far.any()])
    assert 0 < lost[1] < lost[2] < 1
    assert dropped == near(lost, abs=1e-14)
    assert pruned.weights.sum(axis=1) == near(1 - lost, abs=1e-14)


@pytest.mark.parametrize(
    ("times", "sizes", "words"),
    [
        ([1, 1], 5, "must increase"),
        ([0, 1], 5, "above 0"),
        ([1, 2], [5], "1 sizes for 2 times"),
        ([1, 2], [5, 0], r"sizes\[1\] is 0"),
        ([1, 2], 2.5, "whole number"),
        ([1, 2], 10**9, "from 1 to 1,000"),
        (np.arange(1, 10_001), 1000, "fewer times or smaller sizes"),
        (np.arange(1, 10_002), 1, "limit is 10,000"),
    ],
)
def test_bad_trees_are_refused(times, sizes, words):
    with pytest.raises(InputError, match=words):
        tree(times, sizes)


def test_bad_uses_are_refused(quarterly):
    with pytest.raises(InputError, match="Give 100 numbers"):
        quarterly.backward(np.ones(90))
    with pytest.raises(InputError, match="step gave shape"):
        quarterly.forward(quarterly.weights[0], lambda time, points, mass: mass.sum())
    with pytest.raises(InputError, match="distance is 0"):
        quarterly.pruned(0)
    with pytest.raises(InputError, match="Build the tree first"):
        jax.jit(lambda times: tree(times, 3))(np.array([1.0, 2.0]))


def test_stopping_prices_a_bermudan_put_as_a_fine_binomial_tree_does():
    spot, strike, rate, vol, steps = 36, 40, 0.06, 0.2, 8000
    stock = lambda time, w: spot * jnp.exp(vol * w + (rate - vol**2 / 2) * time)
    reward = lambda time, w: jnp.exp(-rate * time) * (strike - stock(time, w))
    lattice = lambda step: (2 * np.arange(step + 1) - step) / math.sqrt(steps)
    values = np.zeros(steps + 1)
    for step in range(steps, 0, -1):
        if step % (steps // 4) == 0:
            values = np.maximum(values, reward(step / steps, lattice(step)))
        values = (values[1:] + values[:-1]) / 2
    found = tree([0.25, 0.5, 0.75, 1], 128).stopping(reward).value
    assert found == pytest.approx(values[0], rel=1e-4)
