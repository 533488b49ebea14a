"""Panels as PNG, SVG or PDF."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from isacrange.disk.paths import check_output, whole_file
from isacrange.disk.text import printable
from isacrange.errors import UsageError
from isacrange.report.panels import Panel

_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#7B4EA3", "#56B4E9", "#CC79A7", "#000000")  # colour-blind safe
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.4},
    "dashed": {"linewidth": 1.0, "linestyle": "--"},
    "marked": {"linewidth": 1.4, "marker": "o", "markersize": 3.5},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 1.5, "alpha": 0.4, "rasterized": True},
    "crosses": {"linestyle": "", "marker": "+", "markersize": 6},
    "target": {"linestyle": "", "marker": "o", "markersize": 11, "markerfacecolor": "none", "color": "#E0002A"},
}


def check_picture_path(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{path} names no picture format: end it in .png, .svg or .pdf")
    check_output(path, force)


def save(panels: Sequence[Panel], path: Path, *, force: bool) -> None:
    """Draw the panels, two to a row."""
    import matplotlib
    from matplotlib.figure import Figure

    check_picture_path(path, force)
    columns, rows = min(len(panels), 2), (len(panels) + 1) // 2
    with (
        matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9.5}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # a file name in a script that the font lacks
        figure = Figure(figsize=(7.6 if columns == 1 else 13, 4.5 * rows), dpi=120, layout="constrained")
        for index, panel in enumerate(panels):
            _draw(figure, figure.add_subplot(rows, columns, index + 1), panel)
        with whole_file(path, force) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower())


def _draw(figure: Any, axes: Any, panel: Panel) -> None:
    from matplotlib import ticker

    if panel.image is not None and panel.x_limits and panel.y_limits:
        shown = axes.imshow(
            panel.image,
            origin="lower",
            aspect="auto",
            extent=(*panel.x_limits, *panel.y_limits),
            vmin=panel.image_floor_db,
        )
        figure.colorbar(shown, label="dB")
    else:
        axes.grid(alpha=0.25)
    if panel.roi:
        axes.axvspan(*panel.roi, color="0.5", alpha=0.13, linewidth=0, label="ROI")
    for index, series in enumerate(panel.series):
        colour = _PALETTE[(index if series.colour is None else series.colour) % len(_PALETTE)]
        label = printable(series.label).replace(
            "_", "\u200b_", series.label.startswith("_")
        )  # a leading _ would hide it
        axes.plot(series.x, series.y, label=label, **{"color": colour, **_STYLES[series.style]})
    if panel.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        if panel.y_limits and panel.y_limits[1] < 1000 * panel.y_limits[0]:
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        axes.ticklabel_format(useOffset=False)
    axes.set(title=printable(panel.title), xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.x_limits:
        axes.set_xlim(panel.x_limits)
    if panel.y_limits:
        axes.set_ylim(panel.y_limits)
    if panel.square:
        axes.set_aspect("equal")
    if 0 < len(axes.get_legend_handles_labels()[0]) <= 14:
        axes.legend(fontsize=8.5, framealpha=0.9)
