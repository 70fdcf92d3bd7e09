"""Several devices and several processes, on the loopback address only."""

import contextlib
import json
import os
import select
import socket
import socketserver
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pytest

import jaxccr as ccr
from jaxccr.cli.cluster import cluster_settings
from jaxccr.risk import sensitivities

RUN = """trades = "trades.csv"
times = ["6m", "1y"]
market = { rate = 0.02, correlation = 0.4, underlyings = "market.csv" }
method = { nodes = 16, scenarios = 256 }
counterparties.BANK.hazard = 0.02
netting_sets.S0 = { counterparty = "BANK", collateral = { held = 1, threshold = 9 } }
"""
# Sets of uneven size. Their count divides by neither 2 nor 4.
BOOK = {"S0": "AB", "S1": "ABA", "S2": "BA", "S3": "BABAB", "S4": "AABB"}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    rows = [
        f"{name},{underlying},{'put' if row % 2 else 'call'},{90 + 5 * row + len(held)},1y"
        for name, held in BOOK.items()
        for row, underlying in enumerate(held)
    ]
    header = "netting_set,underlying,type,strike,maturity"
    (folder / "trades.csv").write_text("\n".join([header, *rows]))
    (folder / "market.csv").write_text("name,spot,vol\nA,100,0.2\nB,95,0.3")
    (folder / "run.toml").write_text(RUN)
    return folder / "run.toml"


@pytest.fixture(scope="module")
def on_one_device(book):
    return ccr.evaluate(ccr.load_run(book), "none", devices=jax.devices()[:1]).to_dict()


@pytest.fixture
def start():
    started = []

    def start(*arguments, devices=1):
        settings = {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "jaxccr",
                "run",
                "--json",
                "--greeks=none",
                *map(str, arguments),
            ],
            env={**os.environ, **settings},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def forwarded():
    """An address that is taken, and the one to which it passes every connection, as NAT does."""
    inner = "127.0.0.1", free_port()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError), socket.create_connection(inner) as target:
                other = {self.request: target, target: self.request}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(2**16):
                    other[ready].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield [f"{host}:{port}" for host, port in (server.server_address, inner)]
        server.shutdown()


@pytest.fixture
def member(start, tmp_path):
    cluster = f"--coordinator=127.0.0.1:{free_port()}", "--processes=2"
    return lambda index, *arguments: start(
        *arguments, *cluster, f"--process-id={index}", f"--out={tmp_path / f'out{index}'}"
    )


def ended(process):
    output, errors = process.communicate(timeout=120)
    return process.returncode, output, errors


def assert_same(found, wanted):
    found, wanted = (
        jax.tree.flatten({key: each[key] for key in ("netting_sets", "counterparties", "total")})
        for each in (found, wanted)
    )
    assert found[1] == wanted[1]
    for one, other in zip(found[0], wanted[0], strict=True):
        assert one == (other if isinstance(other, str) else pytest.approx(other, 1e-10, 1e-10))


@pytest.mark.slow
def test_four_devices_agree_with_one(book, on_one_device, start):
    code, output, errors = ended(start(book, devices=4))
    assert code == 0, errors
    assert json.loads(output)["devices"] == 4
    assert np.unique([one["epe"] for one in on_one_device["netting_sets"].values()]).size == 5
    assert_same(json.loads(output), on_one_device)


def test_two_processes_agree_with_one_and_only_the_first_speaks(
    book, on_one_device, member, tmp_path
):
    (code, output, errors), second = map(ended, [member(0, book), member(1, book)])
    assert code == 0, errors
    assert second == (0, "", "")
    assert json.loads(output)["devices"] == 2
    assert_same(json.loads(output), on_one_device)
    assert [path.read_text() for path in tmp_path.glob("out*/results.json")] == [output]


@pytest.fixture(scope="module", params=["true", pytest.param("false", marks=pytest.mark.slow)])
def huge(book, request):
    """A set that outweighs the others, on dates whose count divides by neither 2 nor 4."""
    rows = [f"H,{'AB'[at % 2]},call,{80 + at / 3},{1 + at % 3}y,{at % 5 - 2}" for at in range(103)]
    header = "netting_set,underlying,type,strike,maturity,quantity"
    book.with_name("huge.csv").write_text("\n".join([header, *rows, "S0,A,put,90,1y,1"]))
    text = RUN.replace("trades.csv", "huge.csv").replace('"1y"]', '"9m", "1y", "2y", "3y"]')
    text += f'netting_sets.H = {{ counterparty = "BANK", netted = {request.param} }}'
    book.with_name("huge.toml").write_text(text)
    return book.with_name("huge.toml")


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
def test_every_device_takes_a_share_of_a_huge_set(huge, monkeypatch):
    compute, shares = sensitivities._sensitivities, []

    def noted(calculation, wanted):
        shares.append((int(calculation.share.first), calculation.share.count))
        return compute(calculation, wanted=wanted)

    alone = ccr.evaluate(run := ccr.load_run(huge)).to_dict()
    monkeypatch.setattr(sensitivities, "_sensitivities", noted)
    assert_same(ccr.evaluate(run, devices=jax.devices()[:1] * 4).to_dict(), alone)
    assert sorted(shares) == [(0, 1), (0, 4), (1, 4), (2, 4), (3, 4)]


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize(
    ("terms", "wrong_way"),
    [
        (None, None),
        pytest.param(ccr.Collateral(threshold=2e3, mpor="2w"), None, marks=pytest.mark.slow),
        pytest.param(ccr.Collateral(0, 2e3, minimum_transfer=1e3), None, marks=pytest.mark.slow),
        pytest.param(None, {"rates": 0.4}, marks=pytest.mark.slow),
    ],
)
def test_a_huge_set_is_shared_with_default_settings(terms, wrong_way):
    market = ccr.Market(0.03, hull_white=ccr.HullWhite(0.01, 0.03))
    swaps = ccr.Swap("payer", np.linspace(0.025, 0.035, 101), 2.0, 1e4)
    name = ccr.Counterparty(hazard=0.02, credit_correlation=wrong_way)
    run = ccr.Run(market, {"N": ccr.NettingSet(swaps, "C", collateral=terms)}, None, {"C": name})
    shared, alone = (ccr.evaluate(run, devices=jax.devices()[:1] * n).to_dict() for n in (3, 1))
    assert_same(shared, alone)


@pytest.mark.slow
def test_two_processes_share_a_huge_set(huge, member):
    processes = [member(index, huge, "--greeks=first") for index in (0, 1)]
    (code, output, errors), second = map(ended, processes)
    assert (code, second[0]) == (0, 0), errors
    assert_same(json.loads(output), ccr.evaluate(ccr.load_run(huge)).to_dict())


@pytest.mark.slow
def test_the_coordinator_listens_behind_a_forwarded_port(book, on_one_device, start, forwarded):
    outer, inner = forwarded
    cluster = f"--coordinator={outer}", f"--coordinator-bind={inner}", "--processes=2"
    both = [start(book, *cluster, f"--process-id={index}") for index in (0, 1)]
    (code, output, errors), second = map(ended, both)
    assert (code, second) == (0, (0, "", "")), errors
    assert json.loads(output)["devices"] == 2
    assert_same(json.loads(output), on_one_device)


def test_the_coordinator_listens_where_it_is_called_unless_told_otherwise():
    called, other = "127.0.0.1:8476", f"127.0.0.1:{free_port()}"
    listens = lambda *given: cluster_settings(*given).get("coordinator_bind_address")
    assert listens(called, 2, 0, False) == called
    assert listens(called, 2, 0, False, other) == other
    assert listens(None, None, None, True) is None
    assert listens(None, None, None, True, other) == other


def test_only_the_first_process_must_be_able_to_listen():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"127.0.0.1:{holder.getsockname()[1]}"
        assert cluster_settings(taken, 2, 1, False, taken)["process_id"] == 1
        with pytest.raises(ccr.InputError, match="cannot listen: .* and a free port"):
            cluster_settings(taken, 2, 0, False, taken)


def test_different_inputs_are_refused(book, member, tmp_path):
    other = book.with_name("other.toml")
    other.write_text(RUN.replace("scenarios = 256", "scenarios = 256, seed = 1"))
    for code, output, errors in map(ended, [member(0, book), member(1, other)]):
        assert (code, output) == (2, "")
        assert "processes 0 and 1 have different inputs" in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
@pytest.mark.slow
def test_a_killed_process_ends_the_other(book, member, tmp_path):
    os.mkfifo(pipe := tmp_path / "run.toml")
    survivor, victim = member(0, book, "--timeout=8"), member(1, pipe, "--timeout=8")
    while survivor.poll() is None and victim.poll() is None:
        try:  # succeeds once the victim has joined, and waits for its run file
            writer = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:
            time.sleep(0.1)
        else:
            victim.kill()
            ended(victim)
            os.close(writer)
    code, output, errors = ended(survivor)
    assert (code, output) == (1, "")
    assert "a process died" in errors
    assert not list(tmp_path.glob("out*"))


def test_a_process_that_never_joins_ends_the_other(book, member, tmp_path):
    code, output, errors = ended(member(0, book, "--timeout=2"))
    assert (code, output) == (1, "")
    assert "did not all join within 2 s" in errors
    assert not list(tmp_path.iterdir())
