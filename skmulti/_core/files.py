"""Write a file whole, or not at all."""

import errno
import os
import secrets
import shutil
from pathlib import Path

# The folder takes no new file, or the file is mounted on its own, as in a container.
_CANNOT_REPLACE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)


def _replace(target: Path, data: bytes) -> None:
    """Write beside the file, and then take its place."""
    draft = target.with_name(f".skmulti-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()


def _overwrite(target: Path, data: bytes) -> None:
    """Write in place, but claim any more space first, in case the disk is full."""
    size = target.stat().st_size
    try:
        with target.open("ab") as file:
            file.write(data[size:])
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        os.truncate(target, size)
        raise
    with target.open("r+b") as file:
        file.write(data)
        file.truncate()


def write_whole(path: Path, data: bytes) -> None:
    """Write a file so that a failure leaves its earlier contents."""
    if path.exists() and not path.is_file():  # a pipe or a device has none
        path.write_bytes(data)
        return
    target = path.resolve()  # a link goes on pointing to the file
    if target.exists():
        target.open("ab").close()  # a read-only file stays protected
    try:
        _replace(target, data)
    except OSError as error:
        if not (error.errno in _CANNOT_REPLACE and target.exists()):
            raise OSError(error.errno, error.strerror, str(path)) from None
        _overwrite(target, data)
