import json

import pytest

from jaxccr import InputError
from jaxccr._files import check_writable, write_files
from jaxccr.io.output import to_json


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
