"""Other processes on this host take some of a run's netting sets."""

import functools
import operator
import os
import time

import pytest
from typer.testing import CliRunner

import jaxccr as ccr
from experiments import bank
from jaxccr.cli import app, pool
from jaxccr.risk.evaluate import report_of
from jaxccr.risk.results import plain

pytestmark = pytest.mark.usefixtures("command_settings")


def once_enlisted(shared):
    """The number of the other process. Until it is ready, this one does the work."""
    deadline = time.monotonic() + 300
    while (found := shared(os.getpid)) == os.getpid():
        assert time.monotonic() < deadline, "No other process took any work."
        time.sleep(0.05)
    return found


def test_another_process_gives_the_same_report_and_its_failures_are_repeated_here(tmp_path):
    run = ccr.load_run(bank.write_book(tmp_path, 4))
    report = functools.partial(report_of, run, 1, "NS1")
    with pool.pooled(operator.call, 1) as shared:
        other = once_enlisted(shared)
        assert plain(shared(report)) == plain(report())
        assert shared(os.getpid) == other
        with pytest.raises(ccr.InputError, match="vol"):
            shared(functools.partial(ccr.Underlying, 100, -1))
        assert shared(os.getpid) == os.getpid()
    if os.name == "posix":
        with pytest.raises(ProcessLookupError):
            os.kill(other, 0)


@pytest.mark.parametrize(
    ("given", "sets", "cores", "expected"),
    [
        ("", 31, 8, 1),
        ("", 32, 8, 2),
        ("", 100, 1, 1),
        ("", 1000, 64, 4),
        ("1", 1000, 64, 1),
        ("12", 1000, 2, 12),
        ("12", 3, 64, 3),
    ],
)
def test_the_count_follows_the_sets_and_the_cores(given, sets, cores, expected, monkeypatch):
    monkeypatch.setenv("JAXCCR_WORKERS", given)
    assert pool.process_count(sets, cores) == expected


def test_the_command_reads_the_count(tmp_path, monkeypatch):
    def command(workers):
        monkeypatch.setenv("JAXCCR_WORKERS", workers)
        return CliRunner().invoke(app, ["run", str(file), "--json", "--greeks", "none"])

    file = bank.write_book(tmp_path, 4)
    alone, together, refused = map(command, ("1", "2", "many"))
    assert (alone.exit_code, together.stdout) == (0, alone.stdout)
    assert refused.exit_code == 2
    assert "JAXCCR_WORKERS is 'many'" in refused.stderr
