"""The experiments on learned quantizers, in their quick forms."""

import pytest

import jaxccr as ccr
from experiments import paths, task_aware


def columns(table):
    rows = (line.strip("| ").split(" | ") for line in table.splitlines()[2:])
    return {name: cells for name, *cells in rows}


@pytest.mark.slow
def test_training_through_the_engine_helps_on_books_it_never_saw(tmp_path):
    assert float(columns(task_aware.run(tmp_path, quick=True))["Options, held out"][-1]) < 0.8
    assert (tmp_path / "task_aware.png").stat().st_size


def test_one_restored_component_is_a_direct_jump_with_its_variance_mended(tmp_path, monkeypatch):
    one = ccr.Vector(32, construction="principal-components", dim=1, restore_covariance=True)
    monkeypatch.setattr(paths, "methods", lambda size: {"PDS": one})
    worst, covered = columns(paths.run(tmp_path, quick=True))["PDS"]
    assert 0 < float(worst) < 5e-3
    assert covered == "9 of 9"
    assert (tmp_path / "paths.png").stat().st_size
