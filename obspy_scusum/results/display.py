"""Small HTML tables for Jupyter."""

from collections.abc import Sequence
from html import escape

import pandas as pd

MAX_ROWS = 20


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with times to 0.01 s, numbers rounded for reading, and nothing where a value is missing."""
    return pd.DataFrame({name: _column(column) for name, column in frame.items()}, index=frame.index)


def _column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        text = column.dt.round("10ms").dt.strftime("%Y-%m-%d %H:%M:%S.%f").astype(object).str[:-4]
    elif column.name in ("latitude", "longitude"):
        text = column.map("{:.4f}".format)
    elif pd.api.types.is_float_dtype(column):
        text = column.map(lambda value: f"{value:.2g}" if 0 < value < 0.005 else f"{value:.2f}")
    else:
        text = column.astype(str)
    return text.astype(object).where(column.notna(), "")


def html_table(caption: str, frame: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """A caption, the first and last rows of `frame` without its blank columns, and notes. All is escaped."""
    parts = [f"<p><strong>{escape(caption)}</strong></p>"]
    if len(frame):
        text = as_text(frame)
        parts.append(text.loc[:, (text != "").any()].to_html(max_rows=MAX_ROWS, border=0, escape=True))
    if notes:
        parts.append("<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>")
    # The classes stop Jupyter from reading the text between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "".join(parts) + "</div>"
