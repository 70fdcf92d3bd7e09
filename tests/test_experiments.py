"""The experiments run from their command lines, on fewer methods to save compilations."""

import sys

import numpy as np
import pytest

from experiments import (
    _output,
    capital,
    convergence,
    fastest_peer,
    greeks,
    hedging,
    ore_app,
    paper,
    smiles,
    stages,
)
from experiments.convergence import Curve

SIZES = np.array([10, 100, 1000])


def run_quickly(experiment, folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["experiment", "--quick", "--out", str(folder)])
    _output.main(experiment.run, experiment.__doc__)


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_paper_writes_18_tables_and_its_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paper, "METHODS", {"Quantization": paper.METHODS["Quantization"]})
    monkeypatch.setattr(paper, "SURFACE_REFERENCE", paper.METHODS["Quantization"])
    run_quickly(paper, tmp_path, monkeypatch)
    tables = (tmp_path / "paper_tables.md").read_text().split("\n## ")[1:]
    assert len(tables) == 18
    assert tables[9].startswith("Netting set, spot 90, vol 15%")
    assert "| 1y | 1.387434 | 1.3863 | 1.3874" in tables[9]
    assert capsys.readouterr().out.count("| 90 | 90 |") == 2
    assert is_png(tmp_path / "paper_errors.png")
    assert is_png(tmp_path / "paper_netting_set.png")


def test_convergence_writes_its_table_and_figure(tmp_path, monkeypatch):
    sweeps = {name: convergence.SWEEPS[name] for name in ("Quantization", "Sobol")}
    monkeypatch.setattr(convergence, "SWEEPS", sweeps)
    run_quickly(convergence, tmp_path / "new", monkeypatch)
    rows = (tmp_path / "new" / "convergence.md").read_text().splitlines()[2:4]
    assert [row.split(" | ")[0] for row in rows] == ["| Quantization", "| Sobol"]
    assert 1.5 < float(rows[0].split(" | ")[1]) < 2.5
    assert is_png(tmp_path / "new" / "convergence.png")


def test_the_full_hedge_removes_95_percent_of_the_variance(tmp_path, monkeypatch):
    run_quickly(hedging, tmp_path, monkeypatch)
    rows = (tmp_path / "hedging.md").read_text().splitlines()[2:5]
    unhedged, delta, full = (float(row.split(" | ")[-1].rstrip("% |")) for row in rows)
    assert unhedged == 0 < delta < 95 <= full
    assert is_png(tmp_path / "hedging.png")


def test_plain_autodiff_and_bumping_miss_gamma(tmp_path, monkeypatch):
    monkeypatch.delitem(greeks.ESTIMATORS, "jaxccr")
    run_quickly(greeks, tmp_path, monkeypatch)
    rows = (tmp_path / "greeks.md").read_text().splitlines()[2:4]
    plain, bumped = ([float(cell) for cell in row.strip("| ").split(" | ")[2:]] for row in rows)
    assert max(plain[:2]) < 0.1 < 0.9 < plain[2]
    assert max(bumped[:2]) < bumped[2] < 1
    assert is_png(tmp_path / "greeks.png")


def test_effort_is_interpolated_or_marked_as_extrapolated():
    curve = Curve(SIZES, 4.0 / SIZES**2)
    assert curve.order == pytest.approx(2)
    assert curve.points_for(1e-4) == (pytest.approx(200), False)
    assert curve.points_for(1e-8) == (pytest.approx(20_000), True)


def test_an_error_that_has_stalled_reaches_no_lower_target():
    assert Curve(SIZES, np.array([3e-4, 2e-4, 2e-4])).points_for(1e-4) is None


def test_an_output_folder_that_is_a_file_is_refused(tmp_path, monkeypatch, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(SystemExit, match="2"):
        run_quickly(paper, tmp_path / "taken", monkeypatch)
    assert "give --out another folder" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "row"),
    [
        (capital, "| 100 swaps | "),
        (smiles, "| jaxccr | 32 nodes | "),
        (stages, "| `read`, backwards | "),
        pytest.param(
            fastest_peer,
            "| 20 swaps | ORE, 2,000 paths | ",
            marks=pytest.mark.skipif(not ore_app.installed(), reason=ore_app.MISSING),
        ),
    ],
)
def test_a_benchmark_writes_its_table(experiment, row, tmp_path, monkeypatch, capsys):
    run_quickly(experiment, tmp_path, monkeypatch)
    assert row in capsys.readouterr().out
