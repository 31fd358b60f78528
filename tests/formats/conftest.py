import pytest

from raresim_dist.formats import notes


@pytest.fixture
def said(caplog):
    """All that the readers have said in this test."""
    notes.forget()
    return lambda: "\n".join(record.message for record in caplog.records if record.name == "raresim_dist.files")


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write
