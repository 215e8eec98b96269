"""From the bytes that people save to text."""

from polya_cli.errors import InputError


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with LF line ends, and a note if its encoding had to be assumed."""
    marked = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = data.decode(encoding or marked)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name}: {error}. Set `encoding`.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n"), None
