import pytest

from polya_cli.basics.errors import InputError
from polya_cli.reading.files import read_file
from polya_cli.reading.options import ReadOptions


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file of that name."""

    def from_content(content, name="network.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(tmp_path / name, ReadOptions(**options))

    return from_content


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def message(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return message
