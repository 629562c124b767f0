"""Write a table of results for a manuscript, in Markdown or LaTeX."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .messages import label


def _greek(letter: str) -> str:
    """Its name in TeX. Unicode spells one of them "lamda"."""
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


_HEADINGS = {
    "std_error": "SE",
    "statistic": "Statistic",
    "df_error": "Error df",
    "pvalue": "p",
    "adjusted_pvalue": "Adjusted p",
    "mc_error": "SE of p",
    "sum_sq": "Sum of squares",
    "partial_eta_sq": "Partial η²",
    "omega_sq": "ω²",
    "sphericity_pvalue": "Sphericity p",
    "partial_omega_sq": "Partial ω²",
    "cohens_d": "Cohen's d",
    "cohens_d_lower": "d lower",
    "cohens_d_upper": "d upper",
    "df": "df",
    "n": "n",
    "z": "z",
}
# These columns share a unit, and so their decimals.
_LOCATIONS = {"estimate", "mean", "std_error", "shrunken"}
_LOCATIONS |= {
    f"{kind}{end}" for kind in ("", "t_", "bayes_") for end in ("lower", "upper")
}

# What a reader of the paper needs: first of the model, and then of the level and rows.
_OF_THE_MODEL = {"Model", "Random", "Correlation", "Response", "Success", "Method"}
_OF_THE_MODEL |= {
    "Tests",
    "Sphericity",
    "Metric",
    "Effect",
    "Slopes in",
    "Averaged over",
}
_OF_THE_LEVEL = {"Adjustment", "Level", "Null value", "Margin", "Rows used", "Scores"}
EPSILON_LEGEND = (
    "Each p-value multiplies df and df_error by epsilon. A small sphericity_pvalue "
    "says that this correction is needed."
)
_CORRECTED = "The degrees of freedom have been multiplied by epsilon."
_PAGE_ROWS, _PAGE_CHARACTERS = 35, 80

_MARKDOWN = re.compile(r"([\\`*_|<>\[\]&$~#])")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "×": r"$\times$",
    "∞": r"$\infty$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "−": "$-$",
    "–": "--",
    "µ": r"$\mu$",  # the sign for micro, beside the Greek letter
    **{letter: f"$\\{_greek(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψω"},
    **{letter: f"$\\{_greek(letter).title()}$" for letter in "ΓΔΘΛΞΠΣΦΨΩ"},
    **{
        low: f"$_{sign}$"
        for low, sign in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-", strict=True)
    },
    **{
        high: f"$^{sign}$"
        for high, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)
    },
}
# What pdfLaTeX sets without a package, beyond ASCII.
_PLAIN_LETTERS = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßčćłńœřšśźżž")
_CONTINUED = r"\addtocounter{table}{-1}\caption{(continued)}"
_OTHER_ENGINE = (
    "% Compile with XeLaTeX or LuaLaTeX, in a font that has these characters."
)


class Sheet(NamedTuple):
    """A table as text, before any escaping."""

    caption: str
    headings: list[str]
    rows: list[list[str]]
    is_numeric: list[bool]
    notes: Sequence[str]


def _decimals(values: Any, digits: int) -> int:
    """Those that show so many digits of the smallest typical value."""
    sizes = np.abs(np.asarray(values, dtype=float)).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not sizes.size:
        return 0
    typical = max(sizes.min(), np.median(sizes) / 10)
    return max(digits - 1 - int(np.floor(np.log10(typical))), 0)


def _number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    if decimals > 8 or abs(value) >= 1e9:
        return f"{value:.2e}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _effect_size(value: float) -> str:
    """Two decimals, or as many as a small size needs to show its first digit."""
    if 0 < value < 1e-4:
        return "<0.0001"
    return _number(value, min(max(_decimals([value], 1), 2), 4))


def _plain_text(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return "" if pd.isna(value) else label(value)


def _column(name: str, table: pd.DataFrame) -> list[str]:
    values = table[name]
    if not pd.api.types.is_float_dtype(values):
        return [_plain_text(value) for value in values]
    if "pvalue" in name or name == "min_alpha":
        return ["<0.001" if value < 0.001 else _number(value, 3) for value in values]
    if name in ("df", "df_error", "n"):
        decimals = 2 if "epsilon" in table else 1
        return [re.sub(r"\.0+$", "", _number(value, decimals)) for value in values]
    if name.endswith(("eta_sq", "omega_sq")) or name.startswith("cohens_d"):
        return [_effect_size(value) for value in values]
    if name in _LOCATIONS:
        has_errors = "std_error" in table
        widths = (
            table["std_error"] if has_errors else (table["upper"] - table["lower"]) / 4
        )
        decimals = (
            _decimals(widths, 2) if np.isfinite(widths).any() else _decimals(values, 3)
        )
    elif name in ("statistic", "z", "epsilon"):
        decimals = 2
    else:
        decimals = _decimals(values, 2 if name == "mc_error" else 3)
    return [_number(value, decimals) for value in values]


def _caption(title: str, facts: dict[str, str]) -> str:
    def listed(names: set[str]) -> str:
        told = (item for item in facts.items() if item[1] != "for the whole family")
        return "; ".join(
            f"{name.lower()}: {text}" for name, text in told if name in names
        )

    model, level = listed(_OF_THE_MODEL), listed(_OF_THE_LEVEL)
    first = f"{title} ({model})." if model else f"{title}."
    return f"{first} {level[0].upper()}{level[1:]}." if level else first


def make_sheet(
    title: str, facts: dict[str, str], table: pd.DataFrame, notes: Sequence[str]
) -> Sheet:
    """Round a table as a journal would, and say in its caption how it was made."""
    caption = _caption(title, facts)
    if "epsilon" in table:
        epsilon = table["epsilon"].fillna(1)
        table = table.assign(
            df=table["df"] * epsilon, df_error=table["df_error"] * epsilon
        )
        notes = [_CORRECTED if note == EPSILON_LEGEND else note for note in notes]
    if "label" in table:
        columns = {"Contrast": list(table["label"])}
        table = table.drop(columns=["label", "group", "reference"], errors="ignore")
    else:
        columns = {
            str("Row" if name is None else name): [
                label(v) for v in table.index.get_level_values(j)
            ]
            for j, name in enumerate(table.index.names)
        }
    if "pvalue" in table:  # which says as much
        table = table.drop(columns="reject", errors="ignore")
    named = [_HEADINGS.get(n, str(n).replace("_", " ").capitalize()) for n in table]
    headings = [*columns, *named]
    texts = [*columns.values(), *(_column(name, table) for name in table)]
    is_numeric = [False] * len(columns) + [
        table[name].dtype.kind in "iuf" for name in table
    ]
    rows = [list(row) for row in zip(*texts, strict=True)]
    return Sheet(caption, headings, rows, is_numeric, notes)


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


def to_markdown(sheet: Sheet) -> str:
    """A caption, a table with pipes, and any notes."""

    def escaped(text: str) -> str:
        return (
            text
            if re.fullmatch(r"<0\.0+1", text)
            else _MARKDOWN.sub(r"\\\1", _one_line(text))
        )

    rule = ["---:" if is_numeric else "---" for is_numeric in sheet.is_numeric]
    heading, *rows = (
        [escaped(text) for text in row] for row in [sheet.headings, *sheet.rows]
    )
    lines = [f"| {' | '.join(row)} |" for row in [heading, rule, *rows]]
    paragraphs = [escaped(sheet.caption), "\n".join(lines), *map(escaped, sheet.notes)]
    return "\n\n".join(paragraphs) + "\n"


def to_latex(sheet: Sheet) -> str:
    """A table environment that needs no package, or one for each page."""

    def escaped(text: str, is_numeric: bool = False) -> str:
        if is_numeric and text.startswith("-"):
            return f"$-${escaped(text[1:])}"
        return "".join(
            _LATEX.get(character, character) for character in _one_line(text)
        )

    heading, *rows = (
        " & ".join(map(escaped, row, sheet.is_numeric)) + r" \\"
        for row in [sheet.headings, *sheet.rows]
    )
    alignment = "".join("r" if is_numeric else "l" for is_numeric in sheet.is_numeric)
    widths = np.char.str_len([sheet.headings, *sheet.rows]).max(axis=0)
    is_wide = (widths + 2).sum() > _PAGE_CHARACTERS
    size = r"\scriptsize\setlength{\tabcolsep}{3pt}" if is_wide else r"\small"
    lines = []
    for start in range(0, max(len(rows), 1), _PAGE_ROWS):
        is_last = start + _PAGE_ROWS >= len(rows)
        notes = sheet.notes if is_last else []
        lines += [
            r"\begin{table}",
            rf"\centering{size}",
            rf"\caption{{{escaped(sheet.caption)}}}" if not start else _CONTINUED,
            rf"\begin{{tabular}}{{{alignment}}}",
            *(
                r"\hline",
                heading,
                r"\hline",
                *rows[start : start + _PAGE_ROWS],
                r"\hline",
            ),
            r"\end{tabular}",
            *(rf"\par\smallskip\raggedright {escaped(note)}" for note in notes),
            r"\end{table}",
        ]
    text = unicodedata.normalize("NFC", "\n".join([*lines, ""]))
    is_plain = all(own.isascii() or own.lower() in _PLAIN_LETTERS for own in set(text))
    return text if is_plain else f"{_OTHER_ENGINE}\n{text}"
