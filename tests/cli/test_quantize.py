import json

import numpy as np
import pytest
from pinned import lost_keys
from typer.testing import CliRunner

from jaxccr import quantizers
from jaxccr.cli import app


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxccr.cli.quantize.configure_jax", lambda stages: None)


def quantize(options):
    return CliRunner().invoke(app, f"quantize {options}", catch_exceptions=False)


@pytest.mark.quick
def test_the_line_gets_the_published_grid():
    done = quantize("--size 8 --out new/grid.npz")
    assert "0.0345478" in done.stdout
    assert done.stderr.startswith("Wrote new")
    with np.load("new/grid.npz") as arrays:
        assert arrays["weights"] @ arrays["points"] ** 2 == pytest.approx([1 - 0.03454776079])


def test_json_and_the_file_tell_the_same_of_a_grid_in_the_plane():
    done = quantize("--size 10 --dim 2 --steps 300 --restarts 1 --seed 3 --out grid.npz --json")
    found, grid = json.loads(done.stdout), quantizers.load("grid.npz")
    assert grid.points.shape == (10, 2)
    assert found["distortion"] == pytest.approx(0.329006, rel=0.02)  # the best published
    assert found["settings"].items() >= {"steps": 300, "restarts": 1, "seed": 3}.items()
    assert found.items() >= json.loads(grid.origin).items()
    assert not lost_keys("quantize", found)


@pytest.mark.parametrize("out", ["file/grid.npz", "folder.npz", "file", "x" * 300 + ".npz"])
def test_a_bad_out_is_reported_before_training(out, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "folder.npz").mkdir()
    monkeypatch.setattr(quantizers, "train", lambda *_, **__: pytest.fail("It trained."))
    done = quantize(f"--size 8 --out {out}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: --out: ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--size 0", "--size"),
        ("--size 1000000", "size is 1000000"),
        ("--size 100000 --dim 1000", "too many"),
        ("--size 8 --algorithm loyd", "algorithm is 'loyd'"),
        ("--size 8 --dim 2 --seed 99999999999999999999", "seed is"),
    ],
)
def test_bad_options_write_nothing(options, message, tmp_path):
    done = quantize(f"{options} --out grid.npz")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
