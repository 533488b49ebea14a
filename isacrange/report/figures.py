"""Panels as PNG, SVG or PDF."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from isacrange.disk.paths import check_output, whole_file
from isacrange.disk.text import printable
from isacrange.errors import UsageError
from isacrange.report.panels import Look, Panel, Series

_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#7B4EA3", "#56B4E9", "#CC79A7", "#000000")  # colour-blind safe
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.4},
    "dashed": {"linewidth": 1.0, "linestyle": "--"},
    "marked": {"linewidth": 1.4, "marker": "o", "markersize": 3.5},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 1.5, "alpha": 0.4, "rasterized": True},
    "crosses": {"linestyle": "", "marker": "+", "markersize": 6},
    "target": {"linestyle": "", "marker": "o", "markersize": 11, "markerfacecolor": "none", "color": "#E0002A"},
    "outline": {"linewidth": 0.8, "alpha": 0.8},
    "threshold": {"linewidth": 0.9, "color": "0.45"},
}


_DASHES = ((0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (3, 1.5)), (0, (7, 2)), "-", (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvp"
# Type 42 embeds TrueType, which publishers ask for.
SETTINGS: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9.5, "pdf.fonttype": 42}


def check_picture_path(path: Path, force: bool, *suffixes: str) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf", *suffixes):
        raise UsageError(f"{path} names no picture format: end it in {', '.join(('.png', '.svg', *suffixes))} or .pdf")
    check_output(path, force)


def save(panels: Sequence[Panel], path: Path, *, force: bool, look: Look = Look()) -> None:  # noqa: B008 (frozen)
    import matplotlib
    from matplotlib.figure import Figure

    check_picture_path(path, force)
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # a name in another script; a tiny --size
        size = look.size_in or ((7.2, 4.2) if len(panels) == 1 else (12, 3.9 * ((len(panels) + 1) // 2)))
        figure = Figure(figsize=size, dpi=look.dpi, layout="constrained")
        fill(figure, panels, look)
        with whole_file(path, force) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower())


def fill(figure: Any, panels: Sequence[Panel], look: Look) -> None:
    """Two panels to a row. Of an odd number, the first takes a row to itself."""
    cells, odd = figure.add_gridspec((len(panels) + 1) // 2, 2), len(panels) % 2
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(cells[0, :] if odd and not index else cells[divmod(index + odd, 2)])
        _draw(figure, axes, panel)
        axes.set(**{name: ends for name, ends in (("xlim", look.x_limits), ("ylim", look.y_limits)) if ends})
    if look.title is not None:
        (axes.set_title if len(panels) == 1 else figure.suptitle)(printable(look.title))


def _draw_series(axes: Any, series: Series, index: int, *, among: int, on_image: bool) -> None:
    style = {"color": _PALETTE[index % len(_PALETTE)], **_STYLES[series.style]}
    if series.style == "line" and among > 1:
        style["linestyle"] = _DASHES[index % len(_DASHES)]
    if series.style == "marked":
        style["marker"] = _MARKERS[index % len(_MARKERS)]
    if on_image:
        style |= {"color": "#00E5FF", "markeredgewidth": 1.5}
    label = printable(series.label)
    axes.plot(series.x, series.y, label="\u200b" * label.startswith("_") + label, **style)  # a leading _ would hide it
    for text, x, y in zip(series.texts, series.x, series.y, strict=False):
        box = {"facecolor": "black", "alpha": 0.7, "linewidth": 0, "pad": 1.5} if on_image else None
        options = {"textcoords": "offset points", "ha": "center", "color": style["color"], "size": 8.5, "bbox": box}
        axes.annotate(text, (x, y), (0, 11), **options)


def _draw(figure: Any, axes: Any, panel: Panel) -> None:
    from matplotlib import ticker

    if panel.image is not None and panel.x_limits and panel.y_limits:
        corners = (*panel.x_limits, *panel.y_limits)
        options = {"origin": "lower", "aspect": "auto", "cmap": "magma", "interpolation": "bilinear"}
        shown = axes.imshow(panel.image, extent=corners, vmin=panel.image_floor_db, **options)
        figure.colorbar(shown, label=panel.image_label, pad=0.02)
    else:
        axes.grid(alpha=0.25)
    if panel.roi and panel.x_limits:  # what lies outside is greyed
        for ends in zip(panel.x_limits, panel.roi, strict=True):
            axes.axvspan(*ends, color="0.5", alpha=0.13, linewidth=0)
    lines = sum(series.style == "line" for series in panel.series)
    for index, series in enumerate(panel.series):
        colour = index if series.colour is None else series.colour
        _draw_series(axes, series, colour, among=lines, on_image=panel.image is not None)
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
    entries = len(axes.get_legend_handles_labels()[0])
    if 0 < entries <= 14:  # many would hide the curves
        under = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2, "frameon": False}
        axes.legend(fontsize=8, handlelength=3, **(under if entries > 4 and panel.roi else {}))
