import csv
import errno
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jaxccr import InputError
from jaxccr._core.files import check_writable, write_files
from jaxccr.io.output import to_csv, to_json


def test_a_failed_write_leaves_the_earlier_files(tmp_path):
    write_files(tmp_path, {"a": "old"})
    with pytest.raises(UnicodeEncodeError):
        write_files(tmp_path, {"a": "new", "b": "\ud800"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_checking_a_folder_makes_nothing_and_finds_a_file_in_the_way(tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        check_writable(tmp_path / "file" / "out")


def test_json_never_holds_nan():
    with pytest.raises(ValueError, match="JSON"):
        to_json({"epe": float("nan")})


def test_json_keeps_every_digit_and_any_name():
    for name in ("A", "NaN", "Société"):
        results = {name: [0.1 + 0.2, 5e-324, 1e22, None]}
        assert to_json(results).isascii()
        assert json.loads(to_json(results)) == results


EARLIER = {"a": "old", "c": "old", "mine": "kept"}
LATER = dict.fromkeys("abc", "new")


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("failing", range(4))
def test_a_failure_at_any_rename_is_rolled_back(tmp_path, monkeypatch, failing):
    write_files(tmp_path, EARLIER)
    replace, calls = Path.replace, iter(range(100))

    def unreliable(source, target):
        if next(calls) == failing:
            raise OSError(errno.EACCES, "in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(InputError, match="in use"):
        write_files(tmp_path, LATER)
    assert held(tmp_path) == EARLIER
    write_files(tmp_path, LATER)
    assert held(tmp_path) == EARLIER | LATER


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_between_renames_is_rolled_back_and_then_obeyed(tmp_path, stop):
    write_files(tmp_path, EARLIER)
    script = f"""
import pathlib, signal, sys
from jaxccr._core.files import write_files
signal.signal(signal.SIGINT, signal.default_int_handler)
replace = pathlib.Path.replace
pathlib.Path.replace = lambda *paths: (replace(*paths), signal.raise_signal({int(stop)}))[0]
write_files(pathlib.Path(sys.argv[1]), {LATER})
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True)
    assert done.returncode == -stop
    assert held(tmp_path) == EARLIER


def test_a_kill_at_any_rename_cannot_mix_old_files_with_new(tmp_path, monkeypatch):
    write_files(tmp_path, dict.fromkeys(LATER, "old"))
    replace, seen = Path.replace, []

    def watched(source, target):
        moved = replace(source, target)
        seen.append(held(tmp_path))
        return moved

    monkeypatch.setattr(Path, "replace", watched)
    write_files(tmp_path, LATER)
    assert seen
    for files in seen:
        shown = {name: text for name, text in files.items() if name in LATER}
        assert len(set(shown.values())) <= 1
        assert "a" not in shown or shown.keys() == LATER.keys()
        assert list(files.values()).count("old") == len(LATER)


def test_a_failed_write_leaves_no_new_folder(tmp_path):
    with pytest.raises(UnicodeEncodeError):
        write_files(tmp_path / "new" / "deeper", {"a": "\ud800"})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *((f"{start}1", f"'{start}1") for start in "=+-@\t\r"),
        (" =1", "' =1"),
        ("a;=1", "a;'=1"),
        ("\x1b[2J\u202e", r"\x1b[2J\u202e"),
        *((name, name) for name in ("EQ-1", 'Société, "SA"\xa0', "[bold]<script>")),
    ],
)
def test_csv_text_cannot_run_and_numbers_stay_numbers(name, written):
    text = to_csv({"name": [name], "value": [-(0.1 + 0.2)], "none": [None]})
    rows = csv.reader(io.StringIO(text.encode().decode("utf-8-sig"), newline=""))
    assert text.startswith("\ufeff")
    assert list(rows) == [["name", "value", "none"], [written, "-0.30000000000000004", ""]]
