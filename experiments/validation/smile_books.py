"""Seeded random books on a spot that has a smile, alone and among other factors."""

import numpy as np

from experiments.validation.books import Book, Terms, Trade
from experiments.validation.dynamics import RATES, Market, Rates
from experiments.validation.smiles import SABR, Displaced, Heston, Smile


def random_smile_book(seed: int) -> Book:
    """Seeds take the three models in turn, and then each of four kinds of company."""
    rng = np.random.default_rng([seed, 2])
    smile, company, life = _smile(seed % 3, rng), seed // 3 % 4, int(rng.choice([180, 365, 540]))
    strike = lambda: round(100 * np.exp(0.12 * rng.normal()))
    trades = [
        Trade("option", "A", 1, strike(), life, 1.0),
        Trade("option", "A", -1, strike(), life * 2 // 3, -1.0),
        Trade("digital", "A", 1, strike(), life, float(rng.uniform(-8, 8))),
    ]
    terms, rates = None, Rates(0.03, 0.008 * (company == 2))
    if company in (1, 2):
        trades.append(Trade("forward", "B", 1, 50.0, life, -1.0))
    if company == 1:
        terms = Terms(threshold=float(rng.uniform(0, 5)), own_threshold=float(rng.uniform(0, 5)))
    if company == 2:
        trades.append(Trade("swap", RATES, 1, 0.03, 720, 300.0, period=180))
    if company == 3:
        dates = tuple(range(life % 30 or 30, life + 1, 30))
        trades[1:] = [
            Trade("bermudan", "A", -1, strike(), life, 1.0, dates),
            Trade("barrier", "A", 1, 100.0, life, -1.0, dates, 85.0),
        ]
    spots, vols = {"A": 100.0, "B": 50.0}, {"A": smile.level, "B": 0.3}
    market = Market(spots, vols, {RATES: rates}, 0.01, float(rng.uniform(-0.3, 0.8)))
    return Book(market._replace(smiles={"A": smile}), tuple(trades), terms)


def _smile(kind: int, rng: np.random.Generator) -> Smile:
    """Its level is the vol that jaxccr calls typical, so that the two vegas are one."""
    vol, rho = rng.uniform(0.18, 0.3), rng.uniform(-0.8, -0.3)
    if kind == 0:
        model = Heston(
            vol**2, rng.uniform(1, 3), rng.uniform(0.04, 0.08), rng.uniform(0.3, 0.6), rho
        )
        mean = model.theta - (model.v0 - model.theta) * np.expm1(-model.kappa) / model.kappa
        return Smile(model, mean**0.5)
    if kind == 1:
        beta = rng.uniform(0.3, 0.9)
        return Smile(SABR(vol * 100 ** (1 - beta), beta, rng.uniform(0.2, 0.6), rho), vol)
    shift = rng.uniform(0.3, 1.0)
    return Smile(Displaced(vol / (1 + shift), shift), vol)
