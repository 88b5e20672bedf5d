import io
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from chips import pixel_centres
from tumblelab.errors import BadValue
from tumblelab.settings.files import picture_file
from tumblelab.settings.files.picture_file import read_picture

X, Y = pixel_centres(61, 120)
SOFT = (0.5 + np.minimum(np.hypot(X - 8, Y - 20) - 11.3, 25.3 - X)).clip(0, 1)
WHITE = SOFT > 0.5


def painted(dark, light, kind=np.uint8, share=WHITE):
    values = np.multiply.outer(share, np.subtract(light, dark)) + dark
    return Image.fromarray((values if kind == np.float32 else values.round()).astype(kind))


def with_palette(order):
    image = Image.fromarray(np.where(WHITE, *order).astype(np.uint8)).convert("P")
    image.putpalette([255 * (entry == order[0]) for entry in range(4) for _ in "rgb"])
    return image


def with_patch(image, colour, box=(5, 70, 15, 80)):
    image.paste(colour, box)
    return image


def encoded(image, kind="PNG", **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def with_size(width, height):
    """A PNG whose header claims this size, so that decoding it would fail in another way."""
    data = encoded(painted(0, 255))
    header = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


CLEAN = encoded(Image.fromarray(WHITE))
SAME = {
    "1 bit": CLEAN,
    "8 bits": encoded(painted(0, 255)),
    "labels": encoded(painted(0, 1)),
    "two greys": encoded(painted(60, 190)),
    "16 bits": encoded(painted(300, 4095, np.uint16)),
    "palette": encoded(with_palette((1, 0))),
    "palette, white first": encoded(with_palette((0, 3))),
    "palette, white is clear": encoded(with_palette((0, 3)), transparency=0),
    "RGB": encoded(painted((0, 0, 0), (255, 255, 255))),
    "blue and yellow": encoded(painted((0, 0, 200), (255, 255, 0), share=SOFT)),
    "RGBA": encoded(painted((0, 0, 0, 255), (255, 255, 255, 255))),
    "black ink": encoded(painted((0, 0, 0, 255), (0, 0, 0, 0), share=SOFT)),
    "white ink": encoded(painted((255, 0), (255, 255))),
    "anti-aliased": encoded(painted(0, 255, share=SOFT)),
    "fax": encoded(Image.fromarray(WHITE), "TIFF", compression="group4"),
    "white is zero": encoded(painted(0, 255), "TIFF", tiffinfo={262: 0}),
    "white is zero, 16 bits": encoded(painted(65535, 0, np.uint16), "TIFF", tiffinfo={262: 0}),
    "LZW": encoded(painted(0, 65535, np.uint16), "TIFF", compression="tiff_lzw"),
    "32 bits": encoded(painted(-5, 70000, np.int32), "TIFF"),
    "float": encoded(painted(0, 1, np.float32, SOFT), "TIFF"),
    "CMYK": encoded(painted(0, 255).convert("CMYK"), "TIFF"),
    "stored upside down": encoded(painted(0, 255, share=WHITE[::-1]), "TIFF", tiffinfo={274: 4}),
}
UNCLEAR = {
    "third tone, first in column 7 of row 72": encoded(with_patch(painted(0, 255), 100)),
    "third tone, first in column 2 of row 100": encoded(with_patch(painted(0, 255), 170, (2, 100, 30, 101))),
    "third tone": encoded(with_patch(painted((255, 0, 0), (255, 255, 255)), (0, 135, 0))),
    "equally light": encoded(painted((255, 0, 0), (0, 135, 0))),
    "2 pages": encoded(painted(0, 255), "TIFF", save_all=True, append_images=[painted(255, 0)]),
    "transparent pixels": encoded(with_patch(painted((0, 255), (255, 255)), (0, 0))),
    "could count as white or as black": encoded(painted((128, 0), (128, 255))),
    "transparent all over": encoded(painted((0, 0), (255, 0))),
    "one colour only": encoded(painted(255, 255)),
    "all solid": encoded(painted(0, 0)),
    "not a number": encoded(with_patch(painted(0, 1, np.float32), np.nan), "TIFF"),
    "JPEG": encoded(painted(0, 255), "JPEG"),
    "is damaged": CLEAN[:-40],
    "damaged": CLEAN[:60] + bytes([CLEAN[60] ^ 1]) + CLEAN[61:],
    "damaged:": encoded(painted(0, 255), "TIFF")[:-500],
    "not a PNG or TIFF": b"<svg/>",
    "not a PNG": b"",
    "8001 × 8000 pixels": with_size(8001, 8000),
    "12000 × 12000 pixels": with_size(12000, 12000),
    "too many pixels": with_size(10**5, 10**5),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(picture_file, "_PIXELS_AT_ONCE", 1)

    def from_bytes(data):
        (tmp_path / "chip.png").write_bytes(data)
        return read_picture(tmp_path / "chip.png")

    return from_bytes


@pytest.mark.parametrize("name", SAME)
def test_a_picture_is_the_same_however_it_was_saved(read, name):
    assert_array_equal(np.unpackbits(read(SAME[name]).rows, axis=1, count=61), WHITE[::-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("words", UNCLEAR)
def test_an_unclear_picture_is_refused_with_the_cause(read, words):
    with pytest.raises(BadValue, match=words):
        read(UNCLEAR[words])
