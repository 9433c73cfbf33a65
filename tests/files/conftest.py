import pytest

from firmware_bridge.files.read import ReadOptions, read_anything


@pytest.fixture
def read(tmp_path):
    """Saves each text or bytes under a name that says nothing, and reads them as one person's files."""

    def read(*contents, **options):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_anything(paths, ReadOptions(**options))

    return read
