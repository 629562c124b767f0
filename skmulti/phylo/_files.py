"""Trees from files and from whatever else users pass, and trees into files."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sklearn.exceptions import NotFittedError

from .._core.messages import InputTypeError, quote
from .._core.params import check_choice
from ._formats.newick import REPEAT_MARK
from ._formats.nexus import read_text
from ._formats.paths import files_of, is_file, is_tree_text, read_file, write_file
from ._formats.writing import write_entry, write_nexus
from ._nodes import name_key
from ._tree import Tree, as_tree


class _ReadOptions(NamedTuple):
    encoding: str = "utf-8-sig"
    repeats: bool = False  # whether the leaves of one tree may share a name


def read_trees(path: Any, *, encoding: str = "utf-8-sig") -> list[Tree]:
    """Read every tree in one or more Newick or NEXUS files.

    The format is found from the content, and a file whose name ends in ".gz" is
    decompressed. Comments are skipped, except that a tree's weight, its rooting and
    the labels of its inner nodes are taken from them.

    Read more in :doc:`/guide/tree_files`, which also gives the limits on a file's size.

    Parameters
    ----------
    path : str, path, open file or sequence of these
        A file or its text, a folder, or a pattern such as ``"genes/*.treefile"``. The
        files of a folder or a pattern are read in the sorted order of their paths, and
        those of a sequence in the order given.
    encoding : str, default="utf-8-sig"
        That of the files, such as "utf-16" or "cp1252". The default reads UTF-8, with
        or without a byte order mark.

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
    return _read_as_written(path, _ReadOptions(encoding))


def _read_file(source: Any, options: _ReadOptions) -> list[Tree]:
    try:
        text = source if is_tree_text(source) else read_file(source, options.encoding)
    except UnicodeError as error:
        raise ValueError(
            f"The file is not text in the encoding {quote(options.encoding)} "
            f"({error}). Pass its encoding to read_trees, such as "
            'encoding="cp1252" or encoding="utf-16". A compressed file needs a name '
            "that ends in .gz."
        ) from None
    return [Tree._of(*entry) for entry in read_text(text, repeats=options.repeats)]


def _read_files(paths: list[str], options: _ReadOptions) -> list[Tree]:
    """The trees of the files that a folder or a pattern stands for."""
    trees = []
    for path in paths:
        try:
            trees += _read_file(path, options)
        except ValueError as error:
            raise type(error)(
                f"In the file {quote(path)}: {error} To leave this file out, pass a "
                "pattern that only the tree files match, such as 'folder/*.treefile'."
            ) from None
    return trees


def _read_item(item: Any, number: int, options: _ReadOptions) -> list[Tree]:
    """The trees of one item of a sequence. An error says which item it was."""
    if not is_file(item):
        try:
            if isinstance(item, str):
                return [Tree._read(item, repeats=options.repeats)]
            return [as_tree(item)]
        except ValueError as error:
            message = str(error).replace("Cannot read tree 1 ", "Cannot read it ")
            raise type(error)(f"In tree {number}: {message}") from None

    name = quote(str(getattr(item, "name", number) if hasattr(item, "read") else item))
    try:
        paths = files_of(item)
    except FileNotFoundError:
        raise ValueError(
            f"In tree {number}: {name} is neither Newick text, which begins with "
            "'(', nor a pattern that any file matches."
        ) from None
    if paths:
        return _read_files(paths, options)
    if isinstance(item, str) and not os.path.isfile(os.path.expanduser(item)):
        raise ValueError(
            f"In tree {number}: {name} is neither Newick text, which begins with "
            "'(', nor the path of a file."
        )
    try:
        return _read_file(item, options)
    except ValueError as error:
        raise type(error)(f"In the file {name}: {error}") from None


def _items(trees: Any) -> Iterable[Any]:
    """The items of a collection of trees, texts or paths."""
    if getattr(trees, "ndim", 1) == 2 and trees.shape[1] == 1:
        trees = getattr(trees, "values", trees)[:, 0]
    if isinstance(trees, set | frozenset):  # its order differs from run to run
        return sorted(trees, key=str)
    if isinstance(trees, bytes) or not isinstance(trees, Iterable):
        raise InputTypeError(
            f"Expected trees, Newick text or a path; got {type(trees).__name__}."
        )
    return trees


def _read_as_written(source: Any, options: _ReadOptions) -> list[Tree]:
    if isinstance(source, Tree):
        trees = [source]
    elif paths := files_of(source):
        trees = _read_files(paths, options)
    elif isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        trees = _read_file(source, options)
    else:
        trees = []
        for number, item in enumerate(_items(source), 1):
            trees += _read_item(item, number, options)
    if not trees:
        raise ValueError("There are no trees. Pass at least one.")
    return trees


def original_name(leaf_name: str) -> str:
    """A leaf's name in its file, before `as_trees` made a repeated one distinct."""
    return leaf_name.partition(REPEAT_MARK)[0]


def _respelled(tree: Tree, spellings: dict[str, str]) -> Tree:
    """The tree with the spellings seen so far, to which it adds its new names."""
    labels = list(tree.labels)
    for leaf in tree._leaves:
        name, mark, number = labels[leaf].partition(REPEAT_MARK)
        labels[leaf] = spellings.setdefault(name_key(name), name) + mark + number
    respelled = tree._with(tree._nodes._replace(labels=labels))
    names = respelled.leaf_names
    # A tree that has both spellings means two leaves by them.
    return respelled if len(set(names)) == len(names) else tree


def spelled_alike(trees: Sequence[Tree]) -> list[Tree]:
    """The trees, with each name's accents stored as in the first tree that has it."""
    spellings: dict[str, str] = {}
    return [
        tree if "".join(tree._nodes.labels).isascii() else _respelled(tree, spellings)
        for tree in trees
    ]


def as_trees(trees: Any, *, repeats: bool = False) -> list[Tree]:
    """Trees to analyse together, from anything that `read_trees` takes.

    With `repeats`, leaves of one tree may share a name. They are made distinct, and
    `original_name` gives the shared name back.
    """
    return spelled_alike(_read_as_written(trees, _ReadOptions(repeats=repeats)))


def _tree_of_estimator(estimator: Any, name: str) -> Tree:
    tree = getattr(estimator, "tree_", None)
    if isinstance(tree, Tree):
        return tree
    raise NotFittedError(
        f"{name} is a {type(estimator).__name__} that holds no fitted tree. Pass a "
        "tree estimator after fitting it. In a grid of parameters, whose estimators "
        "are copied without their results, pass its tree_."
    )


def one_tree(source: Any, name: str) -> Tree:
    """The tree in a Tree, Newick text, a file or a fitted tree estimator.

    `name` is the parameter through which the source came, for the errors.
    """
    if isinstance(source, Tree):
        return source
    if hasattr(source, "fit") or hasattr(source, "tree_"):
        return _tree_of_estimator(source, name)
    if not (isinstance(source, str | list | tuple) or is_file(source)):
        raise InputTypeError(
            f"{name} must be a Tree, Newick text, the path of a tree file or a fitted "
            f"tree estimator; got {type(source).__name__}."
        )
    try:
        trees = as_trees(source)
    except (FileNotFoundError, NotADirectoryError):
        raise ValueError(
            f"{name} is {quote(str(source))}, which is neither Newick text, which "
            "begins with '(', nor the path of a file."
        ) from None
    except ValueError as error:
        raise type(error)(f"In {name}: {error}") from None
    if len(trees) > 1:
        raise ValueError(
            f"{name} must be one tree, but it holds {len(trees):,}. Pick one from the "
            "list that read_trees gives, or combine them with consensus_tree."
        )
    return trees[0]


def write_trees(trees: Any, path: Any, *, format: str = "newick") -> None:
    """Write trees in UTF-8, so that they read back exactly, with weights and rooting.

    Read more in :doc:`/guide/tree_files`.

    Parameters
    ----------
    trees : Tree, str or sequence of these
        The trees.
    path : str, path or open file
        A path is replaced, so the file's other handles and hard links keep the old
        text. A name ending in ".gz" is compressed. An open file is written to.
    format : {"newick", "nexus"}, default="newick"
        Newick has one tree on each line. NEXUS has a TAXA block and a TREES block, and
        marks every tree as rooted or unrooted. A tree whose `rooted` is None counts as
        unrooted there if its root has three or more children.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmulti.phylo import read_trees, write_trees
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trees.nex")
    ...     write_trees(["((a,b),c);", "((a,c),b);"], path, format="nexus")
    ...     print(read_trees(path)[1])
    ((a,c),b);
    """
    if not (isinstance(path, str | os.PathLike) or hasattr(path, "write")):
        raise InputTypeError("Pass the trees first and the path second.")
    check_choice("format", format, ("newick", "nexus"))
    trees = _read_as_written(trees, _ReadOptions())
    if format == "nexus":
        text = write_nexus([tree._entry for tree in trees])
    else:
        text = "".join(f"{write_entry(tree._entry)}\n" for tree in trees)
    write_file(path, text)
