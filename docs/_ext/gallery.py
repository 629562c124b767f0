"""Copy the notebooks into the site, and write a sphinx-design card for each."""

import base64
import re
import shutil
from pathlib import Path

import nbformat

CARD = """
:::{{grid-item-card}} {title}
:img-top: /generated/examples/{name}.png
:img-alt: The first figure of this example
:link: /generated/examples/{name}
:link-type: doc

{sentence}
:::
"""


def first_figure(notebook):
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if image := output.get("data", {}).get("image/png"):
                return base64.b64decode(image)
    raise ValueError("Each notebook needs a stored figure for its thumbnail.")


def add_notebook(path, folder):
    """Copy one notebook with its thumbnail, and return its card."""
    notebook = nbformat.read(path, as_version=4)
    shutil.copy2(path, folder)
    (folder / f"{path.stem}.png").write_bytes(first_figure(notebook))
    title, paragraph, *_ = notebook.cells[0].source.split("\n\n")
    sentence = re.split(r"(?<!et al\.)(?<=[.?])\s", paragraph)[0]
    return CARD.format(title=title.lstrip("# "), name=path.stem, sentence=sentence)


def write_gallery(app, config):
    source = Path(app.srcdir)
    folder = source / "generated" / "examples"
    folder.mkdir(parents=True, exist_ok=True)
    paths = sorted((source.parent / "notebooks").glob("*.ipynb"))
    cards = "".join(add_notebook(path, folder) for path in paths)
    grid = f"::::{{grid}} 1 2 2 2\n:gutter: 3\n:class-container: gallery\n{cards}::::\n"
    (folder / "cards.txt").write_text(grid, "utf-8")


def setup(app):
    app.connect("config-inited", write_gallery)
    return {"parallel_read_safe": True}
