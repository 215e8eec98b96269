"""One run at a time in a folder, where the file system can see to that."""

import errno
import logging
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from polya_cli.basics.errors import InputError

log = logging.getLogger(__name__)

# What flock says on NFS with no lock manager, and on Lustre and others mounted without locks.
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS}


def hold_lock(folder: Path, file: Path) -> ExitStack:
    """Held until what is returned is closed. The system releases it however the process ends."""
    held = ExitStack()
    try:
        _try_locking(file.parent)
        held.enter_context(FileLock(file, timeout=0))
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another folder with --out."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        log.warning(
            f"{folder} cannot be locked on this file system ({error.strerror}). "
            "Going on: take care that no other run uses it at the same time."
        )
    return held


def _try_locking(folder: Path) -> None:
    """On a file that nobody else has, since some releases of filelock take every refusal for another's lock."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as private:
            fcntl.flock(private.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
