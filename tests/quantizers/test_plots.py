import numpy as np
import pytest
from matplotlib.figure import Figure

from experiments import zador
from jaxccr import InputError
from jaxccr.quantizers import Gaussian, Quantizer, gaussian, plot_cells, plot_training, train


@pytest.mark.parametrize(
    "points",
    [np.random.default_rng(0).normal(1e3, 1e-2, (20, 2)), [[0, 0], [1, 1], [2, 2]], [[5, 5]]],
    ids=["scattered", "in line", "alone"],
)
def test_each_place_in_view_is_shaded_by_its_nearest_point(points):
    weights = np.random.default_rng(1).dirichlet(np.ones(len(points)))
    axes = plot_cells(Quantizer(points, weights), ax=Figure().subplots())
    (cells,) = axes.collections
    places = np.random.default_rng(2).uniform(
        *np.array([axes.get_xlim(), axes.get_ylim()]).T, (99, 2)
    )
    inside = np.array([path.contains_points(places) for path in cells.get_paths()])
    closest = np.linalg.norm(places[:, None] - points, axis=2).argmin(axis=1)
    np.testing.assert_allclose(np.asarray(cells.get_array()) @ inside, weights[closest])


def test_cells_need_two_dimensions():
    with pytest.raises(InputError, match="dimension 1"):
        plot_cells(gaussian(8))


def test_the_training_curve_is_the_history():
    training = train(Gaussian(), 8)
    curve, final = plot_training(training, ax=Figure().subplots()).lines
    np.testing.assert_array_equal(curve.get_ydata(), training.history)
    assert final.get_ydata()[0] == training.distortion


def test_the_zador_experiment_finds_the_rate_on_the_line(tmp_path, monkeypatch):
    monkeypatch.setattr(zador, "DIMS", (1,))
    row = zador.run(tmp_path, quick=True).splitlines()[2]
    # From the published distortions at 16 and 32 points.
    assert row == "| 1 | 2.000 | 1.923 | 0.894 | 0.943 |"
    assert (tmp_path / "zador.png").read_bytes().startswith(b"\x89PNG")
