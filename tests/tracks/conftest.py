import pytest

from tumblelab import read_tracks


@pytest.fixture
def read(tmp_path):
    """Reads text as a file of tracks."""

    def call(text, encoding="utf-8", **options):
        (tmp_path / "spots").write_bytes(text.encode(encoding))
        return read_tracks(tmp_path / "spots", **options)

    return call
