"""Arrays as labs save them: through tifffile, NumPy, SciPy and MATLAB's HDF5, and in memory."""

import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from dmdctl.content.reading import numpy_files
from dmdctl.content.reading.inputs import open_input
from dmdctl.devices import InputError
from tests.content.samples import COLUMNS, ROWS, noise

STACK = noise(5, ROWS, COLUMNS)
MASKS = STACK > 127
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)

#: Each way to store 16-bit values, and how many of their bits it keeps.
FORMS = {
    "bool": (1, lambda v: v > 0),
    "signs": (1, lambda v: np.where(v, 1, -1).astype("i1")),
    "float signs": (1, lambda v: np.where(v, 1.0, -1.0)),
    "half": (1, lambda v: (v / 65_535).astype("f2")),
    "u1": (8, lambda v: (v >> 8).astype("u1")),
    "i2": (8, lambda v: (v >> 8).astype("i2")),
    "i8": (8, lambda v: (v >> 8).astype("i8")),
    "float codes": (8, lambda v: (v >> 8).astype("f8")),
    "u2": (16, lambda v: v),
    "big-endian": (16, lambda v: v.astype(">u2")),
    "i4": (16, lambda v: v.astype("i4")),
    "u4": (16, lambda v: v.astype("u4") * 65_537),
    "full i2": (16, lambda v: (v.astype(int) - 32_768).astype("i2")),
    "f4": (16, lambda v: (v / 65_535).astype("f4")),
    "f8": (16, lambda v: v / 65_535),
}


@st.composite
def stacks(draw, without=()):
    """`[frames, rows, columns, colours]` as it must be read, and the same values as stored."""
    bits, store = FORMS[draw(st.sampled_from([name for name in FORMS if name not in without]))]
    shape = draw(st.integers(1, 6)), ROWS, COLUMNS, draw(st.sampled_from([1, 3]))
    values = np.random.default_rng(draw(st.integers(0, 99))).integers(0, 1 << bits, shape)
    values = (values * (65_535 // ((1 << bits) - 1))).astype("u2")
    if len(values) > 1 and draw(st.booleans()):
        # A dark frame must take the scale of the others.
        values[0] = values[0] // 65_535 * {1: 0, 8: 257, 16: 1}[bits]
    stored = store(values)
    return values, stored[..., 0] if shape[3] == 1 else stored


def read(item, **purpose):
    source = open_input(item, False, array_shape=(ROWS, COLUMNS), **purpose)
    frames = [shot.load().pixels for shot in source.shots()]
    assert source.count == len(frames)
    return np.array([each * np.uint16(257 if each.itemsize == 1 else 1) for each in frames])


def assert_read(item, values, **purpose):
    np.testing.assert_array_equal(read(item, **purpose), values, strict=True)


def save_v73(path, chunked=False, **variables):
    """As MATLAB does: HDF5 behind a header, with the axes reversed and logicals as bytes."""
    classes = {"bool": "logical", "float64": "double", "float32": "single"}
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            data = values.T.astype("u1") if values.dtype == bool else values.T
            stored = file.create_dataset(name, data=data, compression="gzip" if chunked else None)
            kind = classes.get(values.dtype.name, values.dtype.name)
            stored.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("stacks")


@seeded
@given(
    stacks(),
    st.sampled_from([None, "zlib", "lzw", "packbits", "zstd"]),
    st.sampled_from(["<", ">"]),
    st.sampled_from([{}, {"tile": (16, 32)}, {"rowsperstrip": 5}, {"bigtiff": True}]),
    st.sampled_from([{}, {"metadata": None}, {"ome": True}]),
    st.booleans(),
    st.integers(1, 8),
)
def test_tifffile(folder, stack, compression, byteorder, cut, metadata, planar, orientation):
    values, stored = stack
    colour = stored.ndim == 4
    if (stored.dtype == bool and colour) or (stored.dtype.name in ("int64", "float16")):
        stored, metadata = values if stored.dtype == bool else stored, {}
    # By the TIFF specification: where the stored first row and first column belong.
    row, column = ["TL", "TR", "BR", "BL", "LT", "RT", "RB", "LB"][orientation - 1]
    stored = stored[:, :: -1 if "B" in row + column else 1, :: -1 if "R" in row + column else 1]
    stored = stored.swapaxes(1, 2) if row in "LR" else stored
    tifffile.imwrite(
        folder / "a.tif",
        np.moveaxis(stored, 3, 1) if colour and planar else stored,
        photometric="rgb" if colour else "minisblack",
        planarconfig=("separate" if planar else "contig") if colour else None,
        compression=compression,
        byteorder=byteorder,
        extratags=[(274, "H", 1, orientation, False)],
        **cut | metadata,
    )
    assert_read(folder / "a.tif", values)


@seeded
@given(stacks(), st.sampled_from("CF"), st.booleans(), st.integers(0, 5))
def test_numpy(folder, stack, order, frames_last, how):
    values, stored = stack
    frames = list(stored)
    if frames_last and stored.shape[:1] + stored.shape[3:] not in ((3,), (4,)):
        stored = np.moveaxis(stored, 0, -1)
    stored, path = np.asarray(stored, order=order), folder / "a.data"
    with path.open("wb") as file:
        [np.save, np.savez, np.savez_compressed][how](file, stored) if how < 3 else None
        np.savez(file, *frames) if how == 3 else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numpy_files, "_BATCH_BYTES", 5000)
        patch.setattr(numpy_files, "_WINDOW_BYTES", 5000)
        assert_read({4: stored, 5: frames}.get(how, path), values)


@seeded
@given(stacks(without=["half"]), st.booleans(), st.booleans(), st.booleans(), st.booleans())
def test_matlab(tmp_path_factory, stack, hdf5, compressed, frames_last, others):
    values, stored = stack
    path = tmp_path_factory.mktemp("mat") / "a.mat"
    variables = {"patterns": np.moveaxis(stored, 0, -1) if frames_last else stored}
    variables |= {"angles": np.zeros((1, 5000)), "grid": np.eye(200)} if others else {}
    if hdf5:
        save_v73(path, compressed, **variables)
    else:
        scipy.io.savemat(path, variables, do_compression=compressed)
    assert_read(path, values, patterns=True)


@pytest.mark.parametrize("options", [{"imagej": True}, {}])
@pytest.mark.parametrize("kind", ["u1", ">f4"])
def test_a_stack_behind_one_directory(tmp_path, shown, options, kind):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK.astype(kind), truncate=True, **options)
    assert len(tifffile.TiffFile(path).pages) == 1
    assert (shown(path)[..., 0] == STACK).all()


def test_tifffile_with_frames_last(tmp_path, shown):
    tifffile.imwrite(path := tmp_path / "a.tif", np.moveaxis(STACK, 0, -1))
    assert (shown(path)[..., 0] == STACK).all()


@pytest.mark.parametrize("kind", ["u1", "u2", "f4"])
def test_white_as_zero(tmp_path, shown, kind):
    top = {"u1": 255, "u2": 65_535, "f4": 1}[kind]
    stored = (top - STACK * float(top) / 255).astype(kind)
    tifffile.imwrite(path := tmp_path / "a.tif", stored, photometric="miniswhite")
    assert (shown(path)[..., 0] == STACK).all()


def test_true_is_on_from_tifffile_and_a_fax_is_as_tagged(tmp_path, packer, shown):
    tifffile.imwrite(path := tmp_path / "a.tif", MASKS)
    assert (shown(path)[..., 0] == MASKS * 255).all()
    assert "true is on" in packer(path).notes[0]
    tifffile.imwrite(path, MASKS, metadata=None, software="scanner")
    assert (shown(path)[..., 0] == ~MASKS * 255).all()


@pytest.mark.parametrize("count", [3, 4])
def test_a_few_pages_that_tifffile_stored_as_colour(tmp_path, packer, shown, count):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK[:count], photometric="rgb", planarconfig="separate")
    assert (shown(path, pattern_mode=True)[..., 0] == STACK[:count]).all()
    assert len(shown(path)) == 1
    assert f"for {count} frames use pattern mode" in packer(path).notes[0]


def test_palette_thumbnail_and_fax_coding(tmp_path, shown):
    palette = noise(3, 256)
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        file.write(STACK[0, :6, :50], subfiletype=1)
        file.write(STACK[0], colormap=palette * np.uint16(256))
    assert (shown(path) == palette.T[STACK[:1]]).all()
    Image.fromarray(MASKS[0]).save(path, compression="group4")
    assert (shown(path)[..., 0] == MASKS[:1] * 255).all()


@pytest.mark.parametrize("suffix", ["tif", "npy"])
def test_16_bit_colour_fills_12_bit_planes(tmp_path, suffix):
    values = np.arange(ROWS * COLUMNS * 3, dtype="u2").reshape(1, ROWS, COLUMNS, 3) * 16
    {"tif": tifffile.imwrite, "npy": np.save}[suffix](path := tmp_path / f"a.{suffix}", values)
    assert_read(path, values)


@pytest.mark.parametrize("share", [0.001, 0.1, 0.5, 0.97])
@pytest.mark.parametrize("name", ["a.tif", "one.tif", "a.npy", "a.npz", "a.mat", "v73.mat"])
def test_a_cut_stack_is_refused(tmp_path, packer, capfd, name, share):
    {
        "a.tif": tifffile.imwrite,
        "one.tif": lambda path, stack: tifffile.imwrite(path, stack, imagej=True, truncate=True),
        "a.npy": np.save,
        "a.npz": np.savez,
        "a.mat": lambda path, stack: scipy.io.savemat(path, {"a": stack}),
        "v73.mat": lambda path, stack: save_v73(path, a=stack),
    }[name](path := tmp_path / name, STACK)
    path.write_bytes(path.read_bytes()[: 1 + int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}: truncated"):
        packer(path)
    assert capfd.readouterr().err == ""


class Marker:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.mkdir, ()


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_a_pickle_is_not_loaded(tmp_path, packer, save):
    with (path := tmp_path / "a.data").open("wb") as file:
        save(file, np.full((2, 2), Marker(tmp_path / "loaded")))
    with pytest.raises(InputError, match="holds objects"):
        packer(path)
    assert not (tmp_path / "loaded").exists()


def test_other_variables_are_named(tmp_path, packer, shown):
    cell = np.empty((1, 2), object)
    cell[0, :] = [STACK[1], STACK[0]]
    variables = {"title": "scan", "setup": {"masks": cell, "gain": 2}, "field": np.eye(200) * 1j}
    scipy.io.savemat(path := tmp_path / "a.mat", variables)
    assert (shown(path)[..., 0] == STACK[[1, 0]]).all()
    assert packer(path).notes[0].endswith("shows setup.masks; left out title, setup.gain, field")


def test_matlab_version_4_and_three_planes(tmp_path, packer, shown):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": STACK[0] / 255}, format="4")
    assert (shown(path)[..., 0] == STACK[:1]).all()
    scipy.io.savemat(path, {"a": noise()})
    assert (shown(path) == noise()).all()
    assert "in pattern mode it is 3" in packer(path).notes[0]


def test_a_missing_extra_is_named(tmp_path, packer, monkeypatch):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": STACK})
    monkeypatch.setitem(sys.modules, "scipy.io", None)
    with pytest.raises(InputError, match=r"pip install '\.\[matlab\]'"):
        packer(path)


def test_a_huge_array_is_refused_from_its_header(tmp_path, packer):
    np.lib.format.open_memmap(path := tmp_path / "a.npy", "w+", bool, (9000, 9000))
    with pytest.raises(InputError, match="over the limit of 80 million"):
        packer(path)


def test_an_archive_of_something_else_is_named(tmp_path, packer):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.txt", "text")
    with pytest.raises(InputError, match="its format is ZIP"):
        packer(path)


@pytest.mark.parametrize(("low", "high"), [(0, 2 * np.pi), (-0.03, 0.03), (-5, 300)])
def test_an_unusual_range_is_stretched_with_a_note(packer, shown, low, high):
    values = low + STACK / 255 * (high - low)
    assert (shown(values)[..., 0] == STACK).all()
    assert "has no usual range" in packer(values).notes[0]


def test_rounding_errors_do_not_change_the_scale(packer, shown):
    values = np.where(MASKS, 1 + 1e-7, -1e-16)
    assert (shown(values)[..., 0] == MASKS * 255).all()
    assert packer(values).notes == ()


def test_a_stack_along_the_wrong_axis_gets_a_note(packer):
    assert "is read as 9 of 2 x 30" in packer(noise(9, 30, 2), native=False).notes[0]


def test_a_stack_for_a_window_of_rows_gets_no_note():
    stack = np.zeros((5, 100, 608), bool)
    assert open_input(stack, native=True, array_shape=(684, 608)).notes == ()


def test_a_list_within_the_list_is_one_clip(tmp_path, packer, shown):
    assert len(packer(list(STACK)).image.clips) == 5
    np.save(path := tmp_path / "a.npy", STACK[2:])
    assert (shown([[STACK[0], Image.fromarray(STACK[1]), path]])[..., 0] == STACK).all()
    with pytest.raises(InputError, match="type int is not a picture"):
        packer([[1, 2]])


def test_a_pillow_image_gives_all_its_pages(tmp_path, packer, shown):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK)
    with Image.open(path) as image:
        assert (shown(image)[..., 0] == STACK).all()
        assert image.tell() == 0
        image.seek(2)
        assert (shown(image)[..., 0] == STACK[2:3]).all()
        assert "seek(0)" in packer(image).notes[0]
    with Image.open(path) as image:
        image.load()
    assert "further pages are left out" in packer(image).notes[0]


@pytest.mark.parametrize("description", ['{"shape": 3}', '{"shape": "disc", "r": 3,}'])
def test_a_tiff_may_describe_a_shape_of_its_own(tmp_path, description):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], description=description, metadata=None)
    [shot] = open_input(tmp_path / "a.tif").shots()
    assert np.array_equal(shot.load().pixels[..., 0], STACK[0])
