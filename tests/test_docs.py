"""Run every Python block in the manual, and check the output shown after it.

To rewrite the outputs: python -m tests.test_docs
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


def with_fresh_outputs(text):
    namespace = {}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[1], namespace)
        lines = "".join(
            f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()
        )
        return f"```python\n{match[1]}```\n" + (lines and f"\n```text\n{lines}```\n")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return EXAMPLE.sub(run, text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page):
    text = page.read_text("utf-8")
    assert with_fresh_outputs(text) == text


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_fresh_outputs(page.read_text("utf-8")), "utf-8")
