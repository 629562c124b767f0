"""Read and write the text of a file, which is compressed if its name ends in .gz."""

import gzip
import io
import os
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import Any

MAX_CHARACTERS = 2**29
_CHARACTERS_AT_ONCE = 2**20


def _read_open(file: Any, encoding: str) -> str:
    blocks, size = [], 0
    while block := file.read(_CHARACTERS_AT_ONCE):
        blocks.append(block)
        size += len(block)
        if size > MAX_CHARACTERS:
            raise ValueError(
                f"The file is over the limit of {MAX_CHARACTERS / 2**20:,.0f} MiB of "
                "text. Split it, or thin its trees."
            )
    is_binary = isinstance(block, bytes)
    return b"".join(blocks).decode(encoding) if is_binary else "".join(blocks)


def read_file(source: Any, encoding: str) -> str:
    """The text of a path or of an open file. It may raise a `UnicodeError`."""
    if hasattr(source, "read"):
        return _read_open(source, encoding)
    path = Path(source).expanduser()
    opener: Any = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(path, "rt", encoding=encoding, newline="") as file:
            return _read_open(file, encoding)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(
            f"The file is damaged or cut short ({error}). Copy or save it again or, if "
            "it is not compressed, take .gz off its name."
        ) from None


def write_file(target: Any, text: str) -> None:
    """Write to an open file, or replace a path so that a failure leaves it whole."""
    if hasattr(target, "write"):
        is_binary = isinstance(target, io.IOBase) and not hasattr(target, "encoding")
        target.write(text.encode() if is_binary else text)
        return
    path = Path(target).expanduser()
    data = text.encode()
    if path.suffix == ".gz":
        data = gzip.compress(data, mtime=0)
    if path.exists() and not path.is_file():  # a pipe or a device must stay one
        path.write_bytes(data)
        return
    path = path.resolve()  # a link goes on pointing to the file
    with tempfile.TemporaryDirectory(prefix=".skmulti-", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            path.open("ab").close()  # a read-only file stays protected
            shutil.copymode(path, draft)
        os.replace(draft, path)
