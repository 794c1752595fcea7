import pytest


@pytest.fixture
def file(tmp_path):
    """Writes bytes or text to a file, whose name by default says nothing of its format."""

    def write(data, name="problem"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return write
