"""What all plots share: the figure, its colours and axes, and the ways to save it."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#777777"
#: Sizes in inches: of a plot in the report, and of one that stands alone.
SMALL = (5.6, 4.4)
LARGE = (8.0, 5.0)
# `own_files` knows our pictures by this.
_DOTS_PER_INCH = 110


class Plot(Figure):
    """A Matplotlib figure that shows in a notebook or a window, though pyplot did not make it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window, as `pyplot.show` does."""
        from matplotlib import pyplot

        # Only a figure of pyplot's has a window, so this one takes the place of an empty one.
        canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()


def panels(
    rows: int, columns: int = 1, *, size: tuple[float, float] = SMALL, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, in a flat list."""
    figure = Plot(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.grid(alpha=0.3)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def in_units(axis: Any, unit: str) -> None:
    """Mark an axis in `unit`, with SI prefixes."""
    prefixed = EngFormatter(unit)

    def tick(value: float, _: int) -> str:
        # Nobody counts in kiloseconds.
        return f"{value:g} s" if unit == "s" and abs(value) >= 1000 else prefixed(value)

    axis.set_major_formatter(FuncFormatter(tick))
    axis.set_minor_formatter(NullFormatter())


def label(name: str, unit: str) -> str:
    """An axis's name and unit, escaped so that a user's dollar sign starts no formula."""
    return (f"{name} ({unit})" if unit else name).replace("$", r"\$")


def save(figure: Figure, path: Path) -> Path:
    """Write the figure in the format of the path's suffix, and give the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"Software": None} if path.suffix == ".png" else None
    figure.savefig(path, dpi=_DOTS_PER_INCH, metadata=metadata)
    return path


def as_svg(figure: Figure) -> bytes:
    """The figure as SVG, which is the same each time."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pidfpga"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
