import io
import itertools
import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from tumblelab.errors import BadValue
from tumblelab.settings.files.picture_file import read_picture

WHITE = np.random.default_rng(0).random((37, 50)) < 0.7  # with no symmetry
GREY = WHITE * np.uint8(255)
RAMP = np.tile(np.arange(256, dtype=np.uint8), (3, 1))
# How a picture is stored so that each orientation shows it upright, from the side of its first row and first column.
STORED = {
    1: lambda shown: shown,
    2: np.fliplr,
    3: lambda shown: np.rot90(shown, 2),
    4: np.flipud,
    5: np.transpose,
    6: np.rot90,
    7: lambda shown: np.rot90(shown, 2).T,
    8: lambda shown: np.rot90(shown, -1),
}


def tiff(values, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, values, **options)
    return file.getvalue()


def by_pillow(values, kind, mode=None, **options):
    file, image = io.BytesIO(), Image.fromarray(np.ascontiguousarray(values))
    image.convert(mode or image.mode).save(file, kind, **options)
    return file.getvalue()


def exif(orientation):
    tags = Image.Exif()
    tags[274] = orientation
    return tags


def with_tags(data, **values):
    file = io.BytesIO(data)
    with tifffile.TiffFile(file) as opened:
        for name, value in values.items():
            opened.pages[0].tags[name].overwrite(value)
    return file.getvalue()


def with_thumbnail():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(GREY[::4, ::4], subfiletype=1)
        writer.write(GREY)
    return file.getvalue()


def rgb(dark, light, kind):
    return np.where(WHITE[..., None], light, dark).astype(kind)


@pytest.fixture
def read(tmp_path):
    def from_bytes(data):
        (tmp_path / "chip").write_bytes(data)
        return read_picture(tmp_path / "chip")

    return from_bytes


def shown(bitmap):
    return np.unpackbits(bitmap.rows, axis=1, count=bitmap.width)[::-1]


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"])
def test_every_number_type_is_read_in_any_byte_order_compression_and_polarity(read, kind):
    dark, light = (-100, 3) if kind[0] != "u" else (1, 200 if kind == "u1" else 256)
    for order, compression, inverted in itertools.product("<>", [None, "lzw", "zlib", "packbits", "zstd"], [0, 1]):
        values = np.where(WHITE ^ inverted, light, dark).astype(kind)
        data = tiff(values, byteorder=order, compression=compression, photometric=1 - inverted)
        assert_array_equal(shown(read(data)), WHITE, f"{order} {compression} {inverted}")


SAME = {
    "booleans, where the tag makes True black": tiff(~WHITE),
    "booleans, where it makes True white": tiff(WHITE, photometric="minisblack"),
    "large integers": tiff(WHITE + 2**40),
    "tiny floats, inverted": tiff(~WHITE * 1e-30, photometric="miniswhite"),
    "4 bits": tiff(WHITE * np.uint8(15), bitspersample=4),
    "12 bits": tiff(WHITE * np.uint16(4095), bitspersample=12),
    "predictor": tiff(WHITE.astype("f4"), compression="zlib", predictor=True, byteorder=">"),
    "tiles": tiff(GREY, tile=(16, 16), compression="lzw"),
    "BigTIFF": tiff(GREY, bigtiff=True, byteorder=">"),
    "thumbnail first": with_thumbnail(),
    "RGB of 16 bits in planes": tiff(rgb([0, 0, 200], [255, 255, 0], "u2").transpose(2, 0, 1), photometric="rgb"),
    "RGBA in floats": tiff(rgb([0, 0, 0, 1], [0, 0, 0, 0], "f8"), photometric="rgb"),
    "RGBA in NumPy's integers": tiff(rgb([0, 0, 0, 255], [255] * 4, "i8"), photometric="rgb"),
    "premultiplied white ink": tiff(rgb([0] * 4, [240] * 4, "u1"), photometric="rgb", extrasamples=["assocalpha"]),
    "spare fourth sample": tiff(rgb([0] * 4, [9, 9, 9, 0], "u1"), photometric="rgb", extrasamples=["unspecified"]),
    "inverted palette": tiff(~GREY, colormap=RAMP[:, ::-1] * np.uint16(257)),
    "palette of 8 bits": tiff(~GREY, colormap=RAMP[:, ::-1].astype("u2")),
    "ImageJ's inverted LUT": tiff(~WHITE * np.uint16(900), imagej=True, metadata={"LUTs": [RAMP[:, ::-1]]}),
    "ImageJ's plain LUT": tiff(WHITE * np.uint16(900), imagej=True, metadata={"LUTs": [RAMP]}),
    "ImageJ's inverted colour map": tiff(~WHITE * np.uint16(900), imagej=True, colormap=RAMP[:, ::-1].astype("u2")),
    **{
        f"1 bit, {name}, photometric {photometric}": by_pillow(
            WHITE, "TIFF", compression=name, tiffinfo={262: photometric}
        )
        for name in ("raw", "tiff_ccitt", "group3", "group4", "packbits", "tiff_lzw")
        for photometric in (0, 1)
    },
    **{f"mode {mode}": by_pillow(GREY, "TIFF", mode) for mode in ("P", "LA", "RGBA", "RGBX", "CMYK")},
    "YCbCr": by_pillow(GREY, "TIFF", "YCbCr", compression="tiff_lzw"),
    "JPEG inside": by_pillow(GREY, "TIFF", "RGB", compression="jpeg", quality=100),
    "LZMA": tiff(GREY, compression="lzma"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_tiff_is_read_as_a_viewer_shows_it(read, name):
    assert_array_equal(shown(read(SAME[name])), WHITE)


@pytest.mark.parametrize("orientation", STORED)
def test_every_orientation_is_turned_upright_with_its_calibration(read, orientation):
    stored, dpi = STORED[orientation](WHITE), (50800, 25400)[:: 1 if orientation < 5 else -1]
    for data in (
        tiff(stored * np.uint8(9), extratags=[(274, "H", 1, orientation)], resolution=dpi, resolutionunit="inch"),
        by_pillow(stored, "TIFF", compression="group4", tiffinfo={274: orientation}, dpi=dpi),
        by_pillow(stored, "PNG", exif=exif(orientation), dpi=dpi),
    ):
        bitmap = read(data)
        assert_array_equal(shown(bitmap), WHITE)
        assert bitmap.calibration == pytest.approx((0.5, 1, True))


def imagej(unit, *sides, **more):
    return tiff(GREY, imagej=True, resolution=[1 / side for side in (sides * 2)[:2]], metadata={"unit": unit} | more)


def ome(**sizes):
    return tiff(GREY, ome=True, metadata={f"PhysicalSize{name}": value for name, value in sizes.items()})


CALIBRATED = {
    "um": (imagej("um", 0.65), (0.65, 0.65, True)),
    "microns": (imagej("microns", 0.65, 0.5), (0.65, 0.5, True)),
    "escaped µm": (imagej("\\u00B5m", 60), (60, 60, True)),
    "nm, and another unit for y": (imagej("nm", 650, 0.65, yunit="micron"), (0.65, 0.65, True)),
    "ImageJ without a scale": (imagej("pixel", 1), None),
    "ImageJ at 72 dpi": (imagej("inch", 1 / 72), None),
    "OME": (ome(X=0.325, Y=0.325), (0.325, 0.325, True)),
    "OME with units": (ome(X=325, XUnit="nm", Y=0.4, YUnit="µm"), (0.325, 0.4, True)),
    "OME without a scale": (ome(), None),
    "per centimetre": (tiff(GREY, resolution=(20000, 20000), resolutionunit="centimeter"), (0.5, 0.5, True)),
    "a ratio alone": (tiff(GREY, resolution=(1, 2), resolutionunit="none"), (1, 0.5, False)),
    "a resolution of zero": (with_tags(tiff(GREY), XResolution=(0, 0)), None),
    "PNG of a photomask": (by_pillow(GREY, "PNG", dpi=(25400, 25400)), (1, 1, True)),
    **{
        f"{kind} at {dpi} dpi": (by_pillow(GREY, kind, dpi=(dpi, dpi)), None)
        for kind in ("PNG", "TIFF")
        for dpi in (72, 96, 137, 300, 1200)
    },
}


@pytest.mark.parametrize("name", CALIBRATED)
def test_a_calibration_is_read_unless_it_means_nothing(read, name):
    data, expected = CALIBRATED[name]
    assert read(data).calibration == (expected and pytest.approx(expected, rel=1e-4))


REFUSED = {
    "9000 × 9000 pixels": with_tags(tiff(GREY, compression="zlib"), ImageWidth=9000, ImageLength=9000),
    "unpack to 1536 MB": with_tags(tiff(rgb([0] * 3, [1] * 3, "f8"), photometric=2), ImageWidth=8000, ImageLength=8000),
    "unpack to 3600 MB": with_tags(tiff(GREY, tile=(64, 64), compression="zlib"), TileWidth=60000, TileLength=60000),
    "pixels are missing": tiff(GREY, compression="lzw", rowsperstrip=4)[:-30],
    "are missing": with_tags(tiff(GREY, compression="lzw", rowsperstrip=4), ImageLength=80),
    "5 pages": tiff(np.stack([GREY] * 5), imagej=True, truncate=True),
    "3 channels that differ": tiff(np.stack([GREY, ~GREY, GREY]), photometric="minisblack", planarconfig="separate"),
    "TIFF that can be read": tiff(WHITE.astype(complex)),
    "damaged": b"II*\0" + struct.pack("<I", 5000),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_tiff_that_cannot_be_used_is_refused_quietly_and_before_memory_is_taken(read, words, caplog):
    tracemalloc.start()
    try:
        with pytest.raises(BadValue, match=words):
            read(REFUSED[words])
        assert tracemalloc.get_traced_memory()[1] < 5e6 and not caplog.records
    finally:
        tracemalloc.stop()
