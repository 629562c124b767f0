"""Tree files."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._core.messages import InputTypeError
from ._nexus import read_text
from ._tree import Tree, as_tree

MAX_BYTES = 2**29
_NEWICK = re.compile(r"^\s*[(\[#]|;")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if data[:4].count(0) == 2:  # UTF-16 without its mark
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    for encoding in "utf-8", "cp1252":
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def _read(source: Any) -> str:
    if (
        isinstance(source, str)
        and _NEWICK.search(source)
        and not os.path.exists(source)
    ):
        return source
    if hasattr(source, "read"):
        data = source.read(MAX_BYTES + 1)
    else:
        with Path(source).expanduser().open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
            data = None if too_large else file.read()
    try:
        if isinstance(data, bytes) and data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        if data is None or len(data) > MAX_BYTES:
            raise ValueError(
                f"The file is over the limit of {MAX_BYTES >> 20} MiB. Split it, or "
                "thin its trees."
            )
        return data if isinstance(data, str) else _decode(data)
    except (OSError, EOFError, zlib.error, UnicodeDecodeError) as error:
        raise ValueError(
            f"The file is damaged or cut short ({error}). Copy or save it again."
        ) from None


def read_trees(path: Any) -> list[Tree]:
    """Read every tree in a Newick or NEXUS file.

    The format, gzip and the encoding (UTF-8, UTF-16, UTF-32 or Latin-1) are found from
    the content. Comments, and so BEAST's and MrBayes's annotations, are skipped.

    Parameters
    ----------
    path : str, path or open file
        The file, or the text of one.

    Returns
    -------
    list of Tree
        The trees, in order.

    Examples
    --------
    >>> from skmulti.phylo import read_trees
    >>> read_trees("((a,b),c); ((a,c),b);")[1]
    <Tree of 3 leaves: 'a', 'c', 'b'>
    """
    return [Tree._of(nodes) for nodes in read_text(_read(path))]


def as_trees(trees: Any) -> list[Tree]:
    """Trees from a path, Newick text, or any sequence of trees or texts."""
    if isinstance(trees, str | os.PathLike) or hasattr(trees, "read"):
        return read_trees(trees)
    if isinstance(trees, Tree):
        return [trees]
    if getattr(trees, "ndim", 1) == 2 and trees.shape[1] == 1:
        trees = getattr(trees, "values", trees)[:, 0]
    if not isinstance(trees, Iterable):
        raise InputTypeError(
            f"Expected trees, Newick text or a path; got {type(trees).__name__}."
        )
    result = []
    for number, tree in enumerate(trees, 1):
        try:
            result.append(as_tree(tree))
        except ValueError as error:
            message = str(error).replace("Cannot read tree 1 ", "Cannot read it ")
            raise type(error)(f"In tree {number}: {message}") from None
    if not result:
        raise ValueError("There are no trees. Pass at least one.")
    return result


def write_trees(trees: Any, path: Any) -> None:
    """Write trees as Newick in UTF-8, one to a line, so that they read back exactly.

    Parameters
    ----------
    trees : Tree, str or sequence of these
        The trees.
    path : str or path
        The file, which is replaced. A name ending in ".gz" is compressed.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError("Pass the trees first and the path second.")
    data = "".join(f"{tree.to_newick()}\n" for tree in as_trees(trees)).encode()
    target = Path(path).expanduser()
    target.write_bytes(gzip.compress(data, mtime=0) if target.suffix == ".gz" else data)
