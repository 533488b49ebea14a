"""What `plot` is asked to draw."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.chain.chain import Chain
from isacrange.chain.images.axis import Span, lags_of
from isacrange.chain.images.maps import waterfall_row
from isacrange.chain.roi import notch_reach
from isacrange.chain.sources.stored import FilteredFile, RecordingFile
from isacrange.chain.stages.filtering import MeanResponse
from isacrange.chain.step import Step
from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.channel import occupied_band
from isacrange.core.errors import UsageError, unknown
from isacrange.core.options import Options
from isacrange.core.quantities import items
from isacrange.core.target import Target
from isacrange.estimation import SceneEstimate, View, analyse
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.base import FilteredFrame
from isacrange.filters.frame import FrameFilter
from isacrange.tracking.combining import Combined

_MOST_ROWS = 1000
_MARGIN = 1.1  # a profile shows this much beyond the ROI


@dataclass
class Subject:
    """The files to draw, and what their pictures need.

    The pass that finds the targets also adds up the responses and the waterfall's rows, so the frames are read once.
    """

    chains: Sequence[Chain]
    roi_m: Span
    title: str
    kinds: Sequence[str] = ()
    """Those that were asked for. Without any, all that suit the first file."""
    filters: str | Sequence[str] | None = None
    frame: int | None = None
    remove_static: bool = False
    x_limits: Span = None
    """What the user wants to see, which may reach past the ROI."""
    window_s: float | None = None
    as_in_paper: bool = False

    def __post_init__(self) -> None:
        self._left_out: list[str] = []
        self._means: dict[str, MeanResponse] = {}
        self._rows_of_movers: list[Array] = []

    @property
    def first(self) -> Chain:
        return self.chains[0]

    @property
    def options(self) -> Options:
        return Options.of(roi_m=self.roi_m, remove_static=self.remove_static)

    @cached_property
    def found(self) -> Combined:
        chain = self._shown(self.first)
        filters = self._filters(self.first) if self._may_draw("profile") else {}
        steps = self._adding_responses(chain, filters, self._means, lined_up=False)
        lags_are_known = bool(self.roi_m or self.x_limits)
        if self._may_draw("waterfall") and lags_are_known and self.frame is None and self.view.has_doppler:
            steps = self._adding_rows(steps)
        return chain.combined(Options.of(roi_m=self.roi_m), steps)

    @property
    def movers(self) -> list[Target]:
        return self.found.movers

    def responses(self) -> dict[str, FilteredFrame]:
        """Each file's mean response behind each filter, by its label."""
        lined_up = self.found.aligned
        means: dict[str, MeanResponse] = {}
        for chain in self.chains:
            if chain is self.first and self._means and not lined_up:
                means |= self._means
                continue
            for _ in self._adding_responses(self._shown(chain), self._filters(chain), means, lined_up=lined_up):
                pass
        for warning in dict.fromkeys(self._left_out):
            notes.warn(warning)
        if not means:
            raise unknown("filter", "", FILTERS)
        return {label: mean.mean() for label, mean in means.items()}

    def waterfall(self, *, only_movers: bool) -> tuple[Array, Array, Array]:
        """The frames' times, the lags, and a row for each of those frames."""
        chain = self.first.part(slice(None, None, self._frames_to_a_row))
        lags = lags_of(self.view, self.roi_m, self.found.targets, fine=4, shown_m=self.x_limits)
        rows = self._rows_of_movers
        if not (rows and only_movers):
            rows = [waterfall_row(view, lags, remove_static=only_movers) for view in self.views(chain)]
        return chain.stored.times_s, lags, np.array(rows)

    @cached_property
    def one(self) -> Chain:
        """For the frame that the pictures of one frame show."""
        return self.first.part(slice(1)) if self.frame is None else self._shown(self.first)

    @property
    def title_of_one(self) -> str:
        return f"{self.title}, frame {self.one.stored.indices[0]}"

    @cached_property
    def view(self) -> View:
        return next(self.views(self.one))

    @cached_property
    def scene(self) -> SceneEstimate:
        return analyse(self.view, self.options)

    @cached_property
    def symbols(self) -> tuple[Array, Array] | None:
        """That frame's tx and its first antenna's rx, if it has several symbols from one port."""
        source = self.one.source
        if not isinstance(source, RecordingFile) or source.header.symbols == 1:
            return None
        frame = next(source.frames())
        return None if frame.tx.ndim > 2 else (frame.tx, frame.rx.reshape(-1, *frame.tx.shape)[0])

    def views(self, chain: Chain) -> Iterator[View]:
        return (View(channel, self.roi_m) for channel in chain.channels())

    def _may_draw(self, kind: str) -> bool:
        return kind in self.kinds or not self.kinds

    def _shown(self, chain: Chain) -> Chain:
        """For all frames, or for the one that was asked for."""
        if self.frame is None:
            return chain
        indices = chain.stored.indices.tolist()
        if self.frame not in indices:
            raise UsageError(
                f"{chain.source.name} has no usable frame {self.frame}: choose {indices[0]} to {indices[-1]}"
            )
        row = indices.index(self.frame)
        return chain.part(slice(row, row + 1))

    def _filters(self, chain: Chain) -> dict[str, FrameFilter | None]:
        """By their curves' labels. None stands for a filtered file's own."""
        header = chain.source.header
        prefix = f"{header.path.name}, " if len(self.chains) > 1 else ""
        if isinstance(chain.source, FilteredFile):
            return {f"{prefix}{header.attrs.get('filter')}": None}
        if self.filters is not None:
            return {prefix + name: self._filter(chain, name) for name in map(filter_name, items(self.filters))}
        if not self._filters_differ():
            label = prefix.removesuffix(", ") or "echoes"
            return {label: self._filter(chain, "mf" if self.symbols is None else MOST_ACCURATE)}
        band = occupied_band(self.view.whole.p if chain is self.first else next(chain.channels()).p)
        filters: dict[str, FrameFilter | None] = {}
        for name in FILTERS:
            chosen = self._filter(chain, name)
            try:
                chosen.check_band(band.stop - band.start)
                filters[prefix + name] = chosen
            except UsageError as error:
                self._left_out.append(f"{name} is left out: {header.path}: {error}")
        return filters

    def _filters_differ(self) -> bool:
        """They do so in their sidelobes, which takes a payload of several amplitudes, and room beside the echoes."""
        if self.symbols is None:
            return False
        tx, _ = self.symbols
        amplitudes = abs(tx[tx != 0])
        return bool(np.ptp(amplitudes) > 1e-3 * amplitudes.max() and self.view.bins > 10)

    def _filter(self, chain: Chain, name: str) -> FrameFilter:
        reach = notch_reach(self._shown(chain), self.roi_m, name)
        if name == MOST_ACCURATE and not self.as_in_paper:  # whose response holds nothing beyond its reach
            reach = min(_MARGIN * reach, 1)
        if name == MOST_ACCURATE and self.x_limits:
            reach = min(max(reach, _MARGIN * chain.source.grid.fraction(max(self.x_limits))), 1)
        return FrameFilter(name, reach)

    @staticmethod
    def _adding_responses(
        chain: Chain, filters: dict[str, FrameFilter | None], means: dict[str, MeanResponse], *, lined_up: bool
    ) -> Iterator[Step]:
        """The chain's steps. On their way, their responses go into `means`."""
        means |= {label: MeanResponse(lined_up=lined_up) for label in filters}
        for step in chain.steps([chosen for chosen in filters.values() if chosen]):
            for label, frame in zip(filters, step.filtered, strict=False):
                means[label].add(frame)
            yield step

    @property
    def _frames_to_a_row(self) -> int:
        return math.ceil(len(self.first.stored.rows) / _MOST_ROWS)

    def _adding_rows(self, steps: Iterable[Step]) -> Iterator[Step]:
        """The steps. On their way, they give the waterfall of the movers, which is the usual one."""
        lags = lags_of(self.view, self.roi_m, fine=4, shown_m=self.x_limits)
        for position, step in enumerate(steps):
            if position % self._frames_to_a_row == 0:
                self._rows_of_movers.append(waterfall_row(View(step.channel, self.roi_m), lags, remove_static=True))
            yield step
