"""The stage that steps a spot with a smile along the scenarios' skeleton."""

from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, dot, gather, on_host, take, xp
from jaxccr._core.stages import Rows, every, over_rows, rows_of
from jaxccr.models.covariance import cholesky
from jaxccr.models.joint import Factors
from jaxccr.models.paths import BridgeDraws
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.models.smile_paths import FINER, simulate


class Smile(NamedTuple):
    """A smile's `model`, and the `mix` (dates, 1, smiles) of the draws for their finer steps.

    Its own draws are those at which `own` is 1.
    """

    model: AbstractSmileModel
    mix: Array | None
    own: Array


def by_run(array: Array, runs: int) -> Array:
    """From (dates, factors, rows, paths) to (dates, factors, runs, rows, a run's paths)."""
    return xp.swapaxes(array.reshape(*array.shape[:3], runs, -1), 2, 3)


def smile_at(factors: Factors, owner: int) -> Smile | None:
    if owner not in (smiles := factors.smiles):
        return None
    model, own, mix = factors.models[owner].bare(), np.equal(smiles, owner), None
    if len(smiles) > 1:
        places = xp.concatenate([factors.places[at] for at in smiles])
        among = take(take(factors.symmetric_correlation(), places), places, 2)
        mix = take(cholesky(among), np.flatnonzero(own))
    return Smile(model, mix, 1.0 * own[None])


def simulated(
    smile: Smile, times: Array, noise: Array, draws: BridgeDraws, live: Array, whole: bool
) -> tuple[Array, ...]:
    """By date and run, what `simulate` gives: the `whole` paths, or only their last two times."""
    assert draws.smiles is not None
    normals, runs = on_host(draws.smiles), len(noise) // len(times)
    own = gather(normals, xp.argmax(smile.own, axis=1))
    finer = own[:, :FINER]
    if smile.mix is not None:
        finer = dot(smile.mix, normals[:, :FINER].reshape(1, len(normals), -1))
        finer = finer.reshape(len(finer), FINER, -1)
    date, run = every(len(times), runs)
    cut = (by_run(xp.expand_dims(x, 1), runs) for x in (finer, own[:, FINER:]))
    return over_rows(
        simulate if whole else _last_two,
        rows_of(smile.model, date, 0 * run),
        Rows(times, date),
        Rows(noise),
        *(rows_of(xp.squeeze(each, 1), date, run) for each in cut),
        tile=1,
        live=xp.repeat(live, runs),
    )


def _last_two(*arguments: Any) -> tuple[Array, ...]:
    return tuple(each[-2:] for each in simulate(*arguments))
