"""Takes gzip, bzip2 and xz wrappings off a file and opens zip and tar archives, within the limit on unpacked size."""

import io
import re
from importlib import import_module
from pathlib import PurePosixPath
from typing import IO

from polya_cli.io.containers.source import Source

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\x00"}
_TAR = rb"(?s).{257}ustar[\x00 ]"
_MAX_LAYERS = 3
# What archivers and publishers put beside the data.
PAPERWORK = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.]|((readme|licen[cs]e|citation|copying)|(meta|ent|rel|gprops)\.)[^/]*$)"
    r"|/$|\.(html?|md|pdf|png|jpe?g|bib)$",
    re.IGNORECASE,
)


def unpack(source: Source) -> dict[str, bytes]:
    """Replaces the source's data with what it holds. Workbooks and .npz files stay the zips they are.

    An archive of several files stays too, and they are returned by their names.
    """
    for _ in range(_MAX_LAYERS + 1):
        if module := next((module for module, magic in _STREAMS.items() if re.match(magic, source.data)), None):
            with source.parsing(f"{module} data"), import_module(module).open(io.BytesIO(source.data)) as file:
                source.data = _read_within_limit(source, file)
            source.inner_name = re.sub(r"\.(gz|bz2|xz)$", "", source.inner_name)
            continue
        is_zip = source.data.startswith(ZIP_MAGIC) and not zipped_format(source)
        if not is_zip and not re.match(_TAR, source.data):
            return {}
        members = _zip_members(source) if is_zip else _tar_members(source)
        if not members:
            raise source.error("the archive holds no network file. Unpack it, and name the network's file.")
        if len(members) > 1:
            return members
        name, source.data = members.popitem()
        source.inner_name = PurePosixPath(name).name.lower()
    raise source.error(f"it is compressed more than {_MAX_LAYERS} times over. Unpack it first.")


def zipped_format(source: Source) -> str | None:
    """The format of a zip that is a format of its own."""
    import zipfile

    with source.parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        # zipfile never yields more than a member declares, so the declared sizes can be trusted.
        source.check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    if "[Content_Types].xml" in names:
        return "xlsx"
    return "npz" if names and all(name.endswith(".npy") for name in names) else None


def _zip_members(source: Source) -> dict[str, bytes]:
    import zipfile

    with source.parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not PAPERWORK.search(name)}


def _tar_members(source: Source) -> dict[str, bytes]:
    import tarfile

    with source.parsing("a tar archive"), tarfile.open(fileobj=io.BytesIO(source.data), mode="r:") as archive:
        files = [member for member in archive if member.isfile() and not PAPERWORK.search(member.name)]
        source.check_unpacked_size(sum(member.size for member in files))
        return {member.name: file.read() for member in files if (file := archive.extractfile(member))}


def _read_within_limit(source: Source, file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**22):
        content.write(block)
        source.check_unpacked_size(content.tell())
    return content.getvalue()
