"""The terminal view of a running capture."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from isacrange.arrays import Array
from isacrange.estimation.analysis import Scene, analyse
from isacrange.estimation.targets import Question
from isacrange.estimation.view import View
from isacrange.filters import MOST_ACCURATE
from isacrange.filters.frame import FrameFilter
from isacrange.report import tables, terminal, views
from isacrange.settings.profile import Profile, grid_of
from isacrange.storage.results import Result

_SHOWN_TARGETS = 5


class LiveView:
    """A capture's observer. It skips frames so as to leave most of the time to the capture."""

    def __init__(self, live: Live, profile: Profile) -> None:
        self._live, self._profile, self._grid = live, profile, replace(grid_of(profile), from_leakage=True)
        self._chain = FrameFilter(
            MOST_ACCURATE, self._grid.fraction(1.5 * profile.roi_m[1]), self._grid.block(profile.symbols)
        )
        self._hint: Scene | None = None
        self._due = 0.0

    def __call__(self, index: int, tx: Array, rx: Array) -> None:
        began, profile, console = time.monotonic(), self._profile, self._live.console
        if began < self._due and index + 1 < profile.frames:
            return
        frame, question = self._chain(tx, rx), Question(profile.roi_m, method="ml")
        scene = analyse(View(frame.sums, self._grid, profile.roi_m), question, hint=self._hint)
        targets = Question(count=_SHOWN_TARGETS).choose(scene.targets(question))
        title = f"frame {index + 1} of {profile.frames}; Ctrl-C stops"
        panel = views.profile_panel(title, {MOST_ACCURATE: frame}, self._grid, profile.roi_m, targets)
        picture = terminal.render(panel, console.width, max(min(console.height - _SHOWN_TARGETS - 9, 20), 5))
        self._live.update(Group(picture, Text(tables.results_table([Result("", None, targets)]))), refresh=True)
        self._hint, self._due = scene, time.monotonic() + min(2 * (time.monotonic() - began), 0.5)


@contextmanager
def live_view(profile: Profile) -> Iterator[LiveView]:
    """Draws on stderr. Where that is no terminal, only the last frame is printed."""
    with Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False) as live:
        yield LiveView(live, profile)
    if not live.console.is_terminal:
        live.console.line()
