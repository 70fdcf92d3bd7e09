"""Default training on awkward data, and optimisers that need more than a gradient."""

import jax
import numpy as np
import optax
import pytest
from scipy.cluster import vq

from jaxccr import InputError
from jaxccr.quantizers import Data, Gaussian, Sampler, train

pytestmark = pytest.mark.slow
ROWS = 50_000, 2


def with_outlier(random, far):
    rows = random.normal(size=ROWS)
    rows[7] += far
    return rows


KINDS = {
    "an outlier": lambda random: with_outlier(random, 1e3),
    "a wild outlier": lambda random: with_outlier(random, 1e7),
    "heavy tails": lambda random: random.standard_cauchy(size=ROWS),
    "duplicates": lambda random: random.normal(size=ROWS) * (random.random((ROWS[0], 1)) < 0.01),
    "unlike scales": lambda random: random.normal(size=ROWS) * [1e6, 1e-3],
}


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_data_trains_as_well_as_k_means(kind):
    rows = KINDS[kind](np.random.default_rng(3))
    centres = (vq.kmeans2(rows, 8, 50, minit="++", rng=seed)[0] for seed in range(3))
    distortion = lambda points: ((rows[:, None] - points) ** 2).sum(axis=2).min(axis=1).mean()
    with jax.enable_x64(False):
        found = train(Data(rows), 8, seed=1)
    assert distortion(found.quantizer.points) < 1.01 * min(map(distortion, centres))


def test_a_sampler_keeps_a_point_for_its_rare_far_draws():
    def sample(key, count):
        rare = jax.random.uniform(jax.random.fold_in(key, 1), (count, 1)) < 2e-5
        return jax.random.normal(key, (count, 2)) + 1000 * rare

    assert train(Sampler(sample, 2), 8, restarts=2).distortion < 0.47


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.contrib.sophia(optax.cosine_decay_schedule(0.03, 300)),
        optax.lookahead(optax.adam(optax.cosine_decay_schedule(0.05, 300)), 5, 0.5),
    ],
    ids=["sophia", "lookahead"],
)
def test_sophia_and_lookahead_reach_the_published_distortions(optimizer):
    plane = train(Gaussian(2), 10, optimizer=optimizer, steps=300, restarts=1)
    assert plane.distortion == pytest.approx(0.329006, rel=0.015)
    line = train(Gaussian(), 4, optimizer=optimizer, steps=300)
    assert line.distortion == pytest.approx(0.117482, rel=1e-4)


def test_a_record_training_beats_the_published_grid():
    found = train(Gaussian(2), 100, record=True)
    assert found.distortion < 0.0387388 and found.settings["record"]
    with pytest.raises(InputError, match="Leave out algorithm"):
        train(Gaussian(2), 10, record=True, algorithm="lloyd")
