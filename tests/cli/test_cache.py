"""The commands' cache of compiled stages."""

import functools
import hashlib
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from jaxccr._core import cache, programs
from jaxccr.cli.runtime import configure_jax

pytestmark = pytest.mark.usefixtures("command_settings")
posix = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX permissions.")

COUNTING = """
import sys, jax
def listen(event, seconds, **named):
    if event.endswith("backend_compile_duration"):
        print("compiled", file=sys.stderr)
jax.monitoring.register_event_duration_secs_listener(listen)
from jaxccr.cli import main
main()
"""


@pytest.fixture
def command(tmp_path):
    """Runs a command in a new process, and gives its output and its number of compilations."""

    def run(*arguments):
        settings = os.environ | {"JAXCCR_CACHE_DIR": str(tmp_path / "cache")}
        line = [sys.executable, "-c", COUNTING, *arguments]
        done = subprocess.run(line, capture_output=True, text=True, env=settings, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout, done.stderr.splitlines().count("compiled")

    return run


@pytest.mark.slow
def test_later_commands_on_the_starter_book_compile_nothing(command, tmp_path):
    command("init", ".")
    first, compiled = command("run", "run.toml", "--json")
    assert compiled
    assert command("run", "run.toml", "--json") == (first, 0)
    with (tmp_path / "trades.csv").open("a") as trades:
        trades.write("IR-4,TREASURY,,payer_swap,buy,300000,0.03,3y,1m,EUR-EURIBOR-6M,TARGET,,,\n")
    changed, compiled = command("run", "run.toml", "--json")
    assert (json.loads(changed)["total"]["trades"], compiled) == (9, 0)
    assert command("stress", "run.toml")[1] == 0


@pytest.mark.slow
def test_a_whole_entry_that_will_not_load_is_replaced(command, tmp_path):
    first, compiled = command("demo", "--json")
    for entry in (tmp_path / "cache").rglob("*-cache"):
        if b"jaxlib" in (stored := entry.read_bytes()) or b"jax._src" in stored:
            content = stored[32 : len(stored) // 2]
            entry.write_bytes(hashlib.sha256(content).digest() + content)
    again, recompiled = command("demo", "--json")
    assert again == first
    assert 0 < recompiled <= compiled
    assert command("demo", "--json") == (first, 0)


def doubled(x):
    return 2 * x


def tripled(x):
    return 3 * x


def test_the_last_run_s_stages_are_loaded_before_they_are_asked_for(tmp_path, monkeypatch):
    cache.use(tmp_path)
    ones, slot, load = np.ones(3), programs._slot.__wrapped__, programs.deserialize_and_load
    loads, loaded = [], threading.Event()

    def noted(*arguments):
        loads.append(threading.current_thread() is threading.main_thread())
        loaded.set()
        return load(*arguments)

    def in_a_new_process(stage, ready=lambda: None):
        monkeypatch.setattr(programs, "_slot", functools.cache(slot))
        with programs.loading_ahead():
            ready()
            return programs.compiled(stage, ((ones.shape, ones.dtype),), stage)(ones).tolist()

    monkeypatch.setattr(programs, "CORES", 2)
    monkeypatch.setattr(programs, "deserialize_and_load", noted)
    assert in_a_new_process(doubled) == [2, 2, 2]
    assert in_a_new_process(doubled, lambda: loaded.wait(60)) == [2, 2, 2]
    assert loads == [False]
    assert in_a_new_process(tripled) == [3, 3, 3]


def test_the_entries_used_longest_ago_go_when_it_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    cache.use(tmp_path)
    (notes := tmp_path / "notes.txt").write_bytes(bytes(5000))
    for age, key in enumerate("abcd"):
        before = set(cache.folder.iterdir())
        cache.write(key, bytes(1000))
        os.utime((set(cache.folder.iterdir()) - before).pop(), (1e9 - age, 1e9 - age))
    cache.prune()
    assert [key for key in "abcd" if cache.read(key)] == ["a", "b"]
    assert notes.exists()


def test_another_processor_does_not_read_the_entries(tmp_path, monkeypatch):
    cache.use(tmp_path)
    cache.write("stage", b"code")
    assert cache.read("stage") == b"code"
    monkeypatch.setattr("numpy.show_config", lambda mode: {"SIMD Extensions": "others"})
    cache.use(tmp_path)
    assert cache.read("stage") is None


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_folder_that_others_can_write_to_is_ignored(tmp_path, monkeypatch, mode):
    cache.use(tmp_path)
    cache.write("stage", b"code")
    tmp_path.chmod(mode)
    monkeypatch.setenv("JAXCCR_CACHE_DIR", str(tmp_path))
    with pytest.warns(UserWarning, match="chmod 700"):
        configure_jax()
    assert cache.read("stage") is None


@posix
def test_another_user_s_folder_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: tmp_path.stat().st_uid + 1)
    cache.use(tmp_path)
    assert cache.folder is None
