import io
import json
import tracemalloc
import zipfile

import jax
import numpy as np
import pytest

from jaxccr import InputError, __version__
from jaxccr.quantizers import Gaussian, Quantizer, load, save, train

PAIR = Quantizer([[1.0, 0.1 + 0.2], [3.0, 0.0]], [0.25, 0.75])
ARRAYS = {"points": PAIR.points, "weights": PAIR.weights}
TEXT = "0.25 1 0.30000000000000004 0.5 0.4\n0.75 3 0 0.7 0.6\n0 0 0 0.65 0.55\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "grid.npz"


def is_pair(found):
    return all(np.array_equal(getattr(found, name), array) for name, array in ARRAYS.items())


@pytest.mark.quick
def test_a_training_comes_back_exactly_with_how_it_was_made(file):
    training = train(Gaussian(), 8)
    save(file, training)
    save(file, load(file))
    found = load(file)
    assert np.array_equal(found.points, training.quantizer.points)
    assert np.array_equal(found.weights, training.quantizer.weights)
    origin = json.loads(found.origin)
    assert origin["settings"] == training.settings
    assert origin["distortion"] == training.distortion
    assert origin["versions"]["jaxccr"] == __version__
    assert found.replace(points=2 * found.points).origin == ""
    with np.load(file, allow_pickle=False) as arrays:
        assert (arrays["points"].shape, arrays["format"]) == ((8, 1), 1)


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_plain_arrays_load(file, write):
    write(file, points=np.asfortranarray(PAIR.points), weights=PAIR.weights.astype(">f4"))
    assert is_pair(load(file))


def test_what_is_no_law_does_not_replace_a_file(file):
    save(file, PAIR)
    with pytest.raises(InputError, match="sum to 2"):
        save(file, jax.tree.map(lambda leaf: 2 * leaf, PAIR))
    assert is_pair(load(file))
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_no_cut_or_changed_byte_gives_another_grid(file, write):
    write(file, **ARRAYS, format=1, origin="{}")
    whole = file.read_bytes()
    for at in range(0, len(whole), 7):
        file.write_bytes(whole[:at])
        with pytest.raises(InputError, match="grid.npz: it is damaged"):
            load(file)
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            found = load(file)
        except InputError:
            continue
        assert is_pair(found)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2, "points": "elsewhere"}, "format 2.*Upgrade"),
        ({"points": [0, np.nan]}, r"points\[1\] is nan"),
        ({"points": np.array([{}, {}])}, "type object"),
        ({"points": [1j, 2]}, "real numbers"),
        ({"weights": [1.0]}, "a weight for each"),
        ({"weights": None}, "no array 'weights'"),
        ({"origin": "[1"}, "not a JSON object"),
    ],
)
def test_bad_contents_are_named(file, changes, message):
    np.savez(file, **{name: one for name, one in (ARRAYS | changes).items() if one is not None})
    with pytest.raises(InputError, match=message):
        load(file)


@pytest.mark.parametrize(("length", "message"), [(10**12, "over the limit"), (10**7, "damaged")])
def test_a_huge_array_is_refused_before_it_is_allocated(file, length, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    )
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ARRAYS:
            archive.writestr(f"{name}.npy", header.getvalue() + bytes(2**22))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load(file)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_missing_file_and_a_folder_are_named(file):
    with pytest.raises(InputError, match="grid.npz cannot be read"):
        load(file)
    with pytest.raises(InputError, match="is a folder"):
        load(file.parent)


@pytest.mark.parametrize("name", ["2_2_nopti", "renamed.txt"])
@pytest.mark.parametrize("columns", [4, 5])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_grids_load_with_or_without_their_last_column(tmp_path, name, columns, encoding):
    text = "\r\n".join("\t".join(row.split()[:columns]) for row in TEXT.splitlines())
    (tmp_path / name).write_bytes(text.encode(encoding))
    found = load(tmp_path / name)
    assert is_pair(found)
    assert json.loads(found.origin)["distortion"] == 0.65


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("2_3_nopti", TEXT, "2 points of dimension 2, unlike its name"),
        ("2_2_nopti", TEXT[: TEXT.index("0 0 0")], "cut short"),
        ("2_2_nopti", TEXT[:-6], "line 3 has 4 numbers"),
        ("2_2_nopti", TEXT.replace("0.7 ", "nan "), "line 2 .* not finite"),
        ("2_2_nopti", TEXT.replace(".", ","), "line 1 is not numbers"),
        ("2_2_nopti", "\n", "empty"),
        ("renamed", TEXT.partition("\n")[2], "sum to 0.75"),
    ],
)
def test_bad_text_grids_are_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)
