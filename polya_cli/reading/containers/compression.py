"""Takes gzip, bzip2, xz and zip wrappings off a file, within the limit on unpacked size."""

import io
import re
from importlib import import_module
from pathlib import PurePosixPath
from typing import IO

from polya_cli.reading.containers.source import Source, listed

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\x00"}
_MAX_LAYERS = 3
# What archivers and publishers put beside the data.
_PAPERWORK = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.]|(readme|licen[cs]e|citation|copying)[^/]*$|meta\.[^/]*$)|/$|\.(html?|md|pdf)$",
    re.IGNORECASE,
)


def unpack(source: Source) -> None:
    """Replaces the source's data with what it holds. Workbooks and .npz files stay the zips they are."""
    for _ in range(_MAX_LAYERS + 1):
        module = next((module for module, magic in _STREAMS.items() if re.match(magic, source.data)), None)
        if module:
            with (
                source.parsing(f"{module} data"),
                import_module(module).open(io.BytesIO(source.data)) as file,
            ):
                source.data = _read_within_limit(source, file)
            source.inner_name = re.sub(r"\.(gz|bz2|xz)$", "", source.inner_name)
        elif source.data.startswith(ZIP_MAGIC) and not zipped_format(source):
            _take_only_member(source)
        else:
            return
    raise source.error(f"it is compressed more than {_MAX_LAYERS} times over. Unpack it first.")


def zipped_format(source: Source) -> str | None:
    """The format of a zip that is a format of its own."""
    import zipfile

    with source.parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        # zipfile never yields more than a member declares, so the declared sizes can be trusted.
        source.check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if "[Content_Types].xml" in names:
        return "xlsx"
    if "mimetype" in names and "content.xml" in names:
        raise source.error("OpenDocument files are not read. Save the sheet as .xlsx or CSV.")
    return "npz" if names and all(name.endswith(".npy") for name in names) else None


def _take_only_member(source: Source) -> None:
    import zipfile

    with source.parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        names = [name for name in archive.namelist() if not _PAPERWORK.search(name)]
        if len(names) != 1:
            held = f"several files ({listed(names)})" if names else "no network file"
            raise source.error(f"the zip holds {held}. Unpack it, and name the network's file.")
        with archive.open(names[0]) as file:
            source.data = _read_within_limit(source, file)
    source.inner_name = PurePosixPath(names[0]).name.lower()


def _read_within_limit(source: Source, file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**22):
        content.write(block)
        source.check_unpacked_size(content.tell())
    return content.getvalue()
