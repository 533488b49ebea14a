"""Drawing one picture after another in the same place: in the terminal, or in a window."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from isacrange.core.result import Result
from isacrange.core.target import Target
from isacrange.report import figures, tables, terminal
from isacrange.report.panels import Look, Panel

Picture = tuple[list[Panel], list[Target]]
SHOWN_TARGETS = 4


class NoWindow(Exception):
    """It says why."""


def in_terminal(pictures: Iterable[Picture], on_ready: Callable[[], None]) -> None:
    """The first panel on top, the others side by side, and the targets below."""
    from rich.columns import Columns
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    on_ready()
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        for panels, targets in pictures:
            height = int(np.clip((console.height - SHOWN_TARGETS - 10) // 2, 4, 24)) if console.is_terminal else 12
            colour = terminal.in_colour(console)
            first, *others = (replace(panel, title=f"{panel.title}: {panel.y_label}", y_label="") for panel in panels)
            first = replace(first, series=[replace(series, label="") for series in first.series])
            top = terminal.render(first, console.width, height, colour=colour)
            below = [
                terminal.render(panel, console.width // len(others) - 2, height, colour=colour) for panel in others
            ]
            table = Text(tables.results_table([Result("", None, targets)]))
            live.update(Group(top, Columns(below), table), refresh=True)
    if not console.is_terminal:
        console.line()


def in_window(pictures: Iterable[Picture], on_ready: Callable[[], None]) -> None:
    try:
        from matplotlib import pyplot

        pyplot.style.use("dark_background")
        pyplot.rcParams.update(figures.SETTINGS | {"toolbar": "none"})
        figure = pyplot.figure("isacrange", (12, 7.5), layout="constrained")
        if not figure.canvas.required_interactive_framework:
            raise ImportError("Matplotlib can open no window; check the display, or pip install PySide6")
    except Exception as error:  # each toolkit fails in its own way
        raise NoWindow(" ".join(str(error).split())) from None
    figure.show()
    on_ready()
    for panels, _ in pictures:
        if not pyplot.fignum_exists("isacrange"):
            return
        figure.clear()
        figures.fill(figure, panels, Look())
        figure.canvas.draw_idle()
        figure.canvas.flush_events()
