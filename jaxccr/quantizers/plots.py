"""Pictures of quantizers. Each draws on the matplotlib axes given, or on new ones."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxccr._core.checks import Numbers, numbers
from jaxccr._core.errors import InputError
from jaxccr.quantizers.bounds import zador_distortion
from jaxccr.quantizers.quantizer import Quantizer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxccr.quantizers.training import Training

_MARGIN = 0.15
_CORNERS = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])


def plot_zador(
    sizes: Numbers, distortions: Numbers, dim: int = 1, *, ax: "Axes | None" = None
) -> "Axes":
    """Distortions of N(0, I) against size, with `zador_distortion` dashed.

    Args:
        sizes, distortions, dim: The numbers of points, a distortion for each, and the dimension.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> axes = plot_zador([1, 2], [1.0, 0.3634])
    """
    sizes = np.atleast_1d(numbers(sizes, "sizes", at_least=1))
    distortions = np.atleast_1d(numbers(distortions, "distortions", above=0))
    if sizes.shape != distortions.shape:
        raise InputError(f"distortions has {distortions.size} numbers. Give one for each size.")
    asymptote = zador_distortion(sizes, dim)
    axes = or_new(ax)
    (marks,) = axes.loglog(sizes, distortions, "o", markersize=4, label=f"d = {dim}")
    axes.loglog(sizes, asymptote, "--", color=marks.get_color(), linewidth=1)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.set(xlabel="Points", ylabel="Distortion (dashed: Zador's rate)")
    axes.legend(frameon=False)
    return axes


def plot_training(
    training: "Training", *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """A training's `history`, with its final distortion dashed.

    Args:
        training, label: The result of `train`, and its name in the legend.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> axes = plot_training(train(Gaussian(), 2))
    """
    axes = or_new(ax)
    (curve,) = axes.semilogy(np.asarray(training.history), linewidth=1, label=label)
    axes.axhline(float(training.distortion), linestyle="--", color=curve.get_color(), linewidth=1)
    axes.set(xlabel="Step", ylabel="Distortion (dashed: final)")
    if label:
        axes.legend(frameon=False)
    return axes


def plot_cells(quantizer: Quantizer, *, ax: "Axes | None" = None) -> "Axes":
    """The Voronoi cells of a quantizer, shaded by weight.

    Args:
        quantizer: One in two dimensions.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> axes = plot_cells(product(gaussian(4), gaussian(3)))
    """
    from matplotlib.collections import PolyCollection

    if quantizer.dim != 2:
        raise InputError(f"quantizer has dimension {quantizer.dim}. Give one of dimension 2.")
    points, owner = np.unique(np.asarray(quantizer.points, float), axis=0, return_inverse=True)
    weights = np.bincount(owner.reshape(-1), np.asarray(quantizer.weights))
    low, high = points.min(axis=0), points.max(axis=0)
    centre, span = (low + high) / 2, (high - low).max() or 1.0
    outlines = [centre + span * outline for outline in _cells((points - centre) / span)]
    cells = PolyCollection(outlines, array=weights, cmap="Blues", edgecolor="0.3", linewidth=0.5)
    cells.set_clim(0, 1.3 * weights.max())  # the darkest shades would hide the points
    axes = or_new(ax)
    axes.add_collection(cells)
    axes.plot(*points.T, ".", color="black", markersize=3)
    xlim, ylim = zip(low - _MARGIN * span, high + _MARGIN * span, strict=True)
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
    axes.figure.colorbar(cells, ax=axes, label="Weight")
    return axes


def plot_triangles(quantizer: Quantizer, *, ax: "Axes | None" = None) -> "Axes":
    """A dual quantizer: its Delaunay triangles, or on the line each point's weight.

    Args:
        quantizer: One in one or two dimensions. In the plane, a point's area shows its weight.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> axes = plot_triangles(product(gaussian(4), gaussian(3)))
    """
    if quantizer.dim > 2 or quantizer.size <= quantizer.dim:
        raise InputError(
            f"quantizer has {quantizer.size} points of dimension {quantizer.dim}. Give at least "
            "two on the line, or three in the plane."
        )
    points, weights, axes = np.asarray(quantizer.points), np.asarray(quantizer.weights), or_new(ax)
    if quantizer.dim == 1:
        axes.stem(points[:, 0], weights, basefmt="0.6")
        axes.set(xlabel="$x$", ylabel="Weight")
        return axes
    axes.triplot(*points.T, color="0.6", linewidth=0.5)
    axes.scatter(*points.T, s=2 + 40 * weights / weights.max(), zorder=3)
    axes.set(aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
    return axes


def _cells(points: np.ndarray) -> list[np.ndarray]:
    """The corners of the cells of points in the unit square around 0."""
    from scipy.spatial import Voronoi

    # Four far points close the outer cells, well out of sight.
    diagram = Voronoi(np.concatenate([points, 10 * _CORNERS]))
    return [diagram.vertices[diagram.regions[at]] for at in diagram.point_region[: len(points)]]


def or_new(axes: Any) -> Any:
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
