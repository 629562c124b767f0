"""Find the files that a path or a pattern stands for, and read or write their text."""

import errno
import glob
import gzip
import io
import os
import re
import shutil
import tempfile
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..._core.messages import listing, quote

_NEWICK_START = re.compile(r"[\s\ufeff]*+[(\[#]")
_LONGEST_PATH = 2**15
_WILDCARD = re.compile(r"[*?\[]")
# What file managers and editors leave in a folder.
_LITTER = re.compile(r"[.#].*|.*~|thumbs\.db|desktop\.ini|__macosx", re.IGNORECASE)
_TREE_ENDING = re.compile(
    r"(?:\.(?:nwk|newick|nex|nexus|tre|trees?|treefile|contree|ufboot|boottrees|bionj"
    r"|bestTree|startTree|mlTrees|bootstraps|support|con|bak|gz))+$",
    re.IGNORECASE,
)


def _exists(path: str) -> bool:
    return len(path) <= _LONGEST_PATH and os.path.exists(os.path.expanduser(path))


def is_tree_text(source: Any) -> bool:
    """Whether this is the text of a file rather than its path."""
    if not isinstance(source, str):
        return False
    ends_as_tree = "," in source and source.rstrip().endswith(")")
    if not (_NEWICK_START.match(source) or ";" in source or ends_as_tree):
        return False
    return not _exists(source)


def is_file(item: Any) -> bool:
    """Whether an item of a sequence stands for files, rather than for one tree."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike) or hasattr(item, "read")
    if is_tree_text(item):
        return False
    return "(" not in item or _exists(item) or "*" in item


def _matches(pattern: str) -> list[str]:
    found = glob.glob(pattern, recursive=True)
    if not found:  # the brackets may be part of a folder's name
        found = glob.glob(pattern.replace("[", "[[]"), recursive=True)
    return found


def _without_litter(paths: list[str]) -> list[str]:
    return sorted(path for path in paths if not _LITTER.fullmatch(Path(path).name))


def _in_folder(folder: str) -> list[str]:
    paths = _without_litter([str(path) for path in Path(folder).iterdir()])
    files = [path for path in paths if not os.path.isdir(path)]
    pattern = os.path.join(folder, "**", "*.nwk")
    if not files:
        raise ValueError(
            f"The folder {quote(folder)} holds no files. To look in the folders "
            f"inside it, pass a pattern such as {quote(pattern)}."
        )
    if inner := [Path(path).name for path in paths if os.path.isdir(path)]:
        raise ValueError(
            f"The folder {quote(folder)} holds files and also the folders "
            f"{listing(inner, 5)}. To read the files alone, pass the pattern "
            f"{quote(os.path.join(folder, '*'))}. To read those folders too, pass one "
            f"such as {quote(pattern)}."
        )
    return files


def _check_stems(files: list[str]) -> None:
    """Programs write several trees for one locus, in files with different endings."""
    by_stem = defaultdict(list)
    for path in files:
        by_stem[_TREE_ENDING.sub("", path)].append(Path(path).name)
    for names in by_stem.values():
        if len(names) > 1:
            raise ValueError(
                f"The files {listing(names, 5)} differ only in their endings, so one "
                "locus may count twice. To read one kind, pass a pattern such as "
                "'folder/*.treefile'. To read them all, pass a list of their paths."
            )


def files_of(source: Any) -> list[str] | None:
    """The sorted files of a folder or a pattern; None for any other source."""
    if not isinstance(source, str | os.PathLike) or is_tree_text(source):
        return None
    path = os.path.expanduser(source)
    if os.path.isdir(path):
        files = _in_folder(path)
    elif os.path.exists(path) or not _WILDCARD.search(path):
        return None
    else:
        files = _without_litter(list(filter(os.path.isfile, _matches(path))))
    if not files:
        raise FileNotFoundError(errno.ENOENT, "No file matches the pattern", path)
    _check_stems(files)
    return files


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
