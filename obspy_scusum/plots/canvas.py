"""Figures, colours and labels that the plots share."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import printable
from obspy_scusum.results.findings import Findings

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"scusum": "#0072b2", "stalta": "#d55e00"}
PICK, INK, FAINT = "#d0103a", "#222222", "#d9d9d9"
PHASE_COLOURS = {"P": PICK, "S": "#0072b2"}


class LoneFigure(Figure):
    """A figure that pyplot does not hold, so that it needs no back end and a notebook shows it only once."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and open its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


def panels(
    given: Axes | Sequence[Axes] | None,
    size: tuple[float, float],
    heights: Sequence[float] = (1,),
    columns: int = 1,
) -> tuple[Figure, list[Axes]]:
    """The user's axes with their figure, or else a new figure of `size` inches."""
    count = len(heights) * columns
    if given is None:
        figure = LoneFigure(figsize=size, layout="constrained")
        grid = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)
        return figure, list(grid.flat)
    axes = list(np.ravel(np.array(given, object)))
    if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
        raise SettingsError(f"this plot needs {count} matplotlib Axes, and got {given!r:.80}")
    return axes[0].figure.figure, axes  # the second step leads from a subfigure to the whole


def checked(result: object) -> Findings:
    if not isinstance(result, Findings):
        raise SettingsError(
            f"expected what `detect` returns, got {type(result).__name__}; "
            "a comparison holds two such results, as .scusum and .stalta"
        )
    return result


def as_results(given: Findings | Sequence[Findings]) -> list[Findings]:
    return (
        [checked(item) for item in given] if isinstance(given, list | tuple) and given else [checked(given)]
    )


def plain(text: str, most: int = 24) -> str:
    """Users' text as a short label that matplotlib will not read as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def name_rows(axis: Axis, names: Sequence[str], most: int = 40) -> None:
    """Label the positions 0, 1, ... with `names`, or with every few of them when they would not fit."""
    shown = range(0, len(names), max(-(-len(names) // most), 1))
    axis.set_ticks(list(shown), [plain(names[k]) for k in shown], fontsize=8)


def rows_height(count: int, each: float = 0.2) -> float:
    """Inches for `count` rows."""
    return float(np.clip(each * count, 1.6, 6.5))


def say(ax: Axes, text: str) -> None:
    """Explain a panel that has nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")
