"""The passes that make one result from many frames: what is the same in all is added up, and the rest is followed.

Frames are not contiguous, so an echo adds coherently only if it stands still. Every other echo is fitted in each
frame, taken out of the sum, and followed. A first pass shows where those are. Another is needed if one is so slow that
it must be fitted together with the still echoes, or that only its phase from frame to frame gives it away.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from isacrange.core.channel import Channel
from isacrange.core.grid import Grid
from isacrange.core.options import LEAST_PFA, Options
from isacrange.estimation import View, analyse
from isacrange.tracking.aligning import Aligner, own_timing
from isacrange.tracking.combining import Combined, Summed, alone
from isacrange.tracking.gathering import Gathering

_MOST_PASSES = 3  # a third finds an echo whose fading was hidden by a slow neighbour
_REMEMBERED_BYTES = 24 << 20


class Replay:
    """A source's channels, as often as they are asked for. If they are few and small, they are estimated only once."""

    def __init__(self, first_pass: Iterable[Channel], again: Callable[[], Iterable[Channel]], count: int) -> None:
        self.count = count
        self._first_pass: Iterable[Channel] | None = first_pass
        self._again = again
        self._kept: list[Channel] = []

    def __iter__(self) -> Iterator[Channel]:
        if len(self._kept) == self.count:
            yield from self._kept
            return
        channels = self._again() if self._first_pass is None else self._first_pass
        self._first_pass = None
        self._kept.clear()
        for channel in channels:
            if (channel.b.nbytes + 3 * channel.p.nbytes) * self.count < _REMEMBERED_BYTES:
                self._kept.append(channel)
            yield channel


def combine(channels: Replay, grid: Grid, options: Options) -> Combined:
    """The targets of all frames together."""
    if channels.count == 1:
        (channel,) = channels
        return alone(analyse(View(channel, options.roi_m, options.max_speed_mps), options), options)
    if grid.has_speeds and not options.remove_static:  # the movers and the sum share the false alarms
        options = options.changed(pfa=max(options.pfa / 2, LEAST_PFA))
    aligner = Aligner(grid) if grid.relative else None
    gathering = _fed(Gathering(channels.count, options), channels, aligner)
    may_wander = not grid.from_leakage and gathering.total.strongest_fades()
    if may_wander and own_timing(channels, can_move=grid.has_speeds):
        aligner = Aligner()
        gathering = _fed(Gathering(channels.count, options), channels, aligner)
    summed = Summed(gathering, aligner, options)
    if grid.relative:
        return summed.combined()
    fading = np.zeros(0)
    for passes_done in range(1, _MOST_PASSES):
        view = summed.scene.view
        newly_fading = summed.fading(fading)
        has_slow_mover = gathering.has_slow and passes_done == 1
        if not (has_slow_mover or view.inside(newly_fading * view.n).any()):
            break
        fading = np.r_[fading, newly_fading]
        further = Gathering(channels.count, options, gathering, fading)
        gathering = _fed(further, channels, Aligner(grid) if aligner else None)
        summed = Summed(gathering, aligner, options)
    return summed.combined()


def _fed(gathering: Gathering, channels: Iterable[Channel], aligner: Aligner | None) -> Gathering:
    for channel in channels:
        gathering.add(aligner.lined_up(channel) if aligner else channel)
    return gathering
