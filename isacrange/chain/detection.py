"""From a channel to its targets, by maximum likelihood."""

from dataclasses import replace

from isacrange.chain import remarks
from isacrange.chain.channel import Channel
from isacrange.core.arguments import Roi, of_kind, options_of, roi_of
from isacrange.core.channel import Sums
from isacrange.core.errors import UsageError, spelt
from isacrange.core.grid import GridSpec
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.target import Target
from isacrange.estimation.pipeline import analyse
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.view import View
from isacrange.settings import options as o
from isacrange.tracking.across import with_movers_across
from isacrange.tracking.summing import FrameSum, Replay


def check_speeds(grid: GridSpec, remove_static: bool) -> None:
    if remove_static and not grid.has_speeds:
        raise UsageError(
            f"{spelt('remove_static')} needs velocities: the data must have carrier_hz and symbol_duration_s"
        )


class Detector:
    """Detection, set up for frame after frame. Each search may go on from the one before."""

    def __init__(self, grid: GridSpec, options: Options, frames: Replay | None = None) -> None:
        """Frames of one moment each are compared with all `frames` or, without those, with the ones before."""
        check_speeds(grid, options.remove_static)
        self._frames, self._others = frames, FrameSum()
        self._grid, self._options = grid, options
        self._last: SceneEstimate | None = None
        self._time_s = 0.0

    def __call__(self, sums: Sums, time_s: float = 0.0) -> SceneEstimate:
        options, last = self._options, self._last
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        view = View(sums, self._grid, options.roi_m, options.max_speed_mps, before=last.view if last else None)
        if not options.remove_static or sums.symbols > 1:
            self._last = analyse(view, options, last, elapsed_s)
            return self._last
        for _, each in self._frames() if self._frames and not self._others.count else ():
            self._others.add(each)
        self._last = with_movers_across(analyse(view, replace(options, remove_static=False), last), self._others)
        if not self._frames:
            self._others.add(sums)
        return self._last


@one_blas_thread
def detect(
    channel: Channel,
    *,
    roi_m: Roi = None,
    count: int | None = None,
    pfa: float = o.PFA.default,
    remove_static: bool = False,
    max_speed_mps: float | str | None = None,
) -> list[Target]:
    """The targets in one frame's channel, in ascending range, with the speed and the angle that its grid allows.

    Point echoes are added and fitted together by maximum likelihood (NOMP; Mamandipoor, Ramasamy and Madhow, 2016),
    which minimises eᴴ·R⁻¹·e for the residual e and the clutter-plus-noise covariance R. R is measured on the frame.
    The error bars are the fit's Cramér-Rao bound. Echoes that travel together are one target.

    Targets are reported inside `roi_m`, in metres. `pfa` is the chance that noise adds a false one. `count` asks for
    that many of the strongest instead. `remove_static` reports only movers, and `max_speed_mps` rules out faster
    aliases.

    >>> import numpy as np
    >>> from isacrange import Grid
    >>> grid, times = Grid(120e3, carrier_hz=28e9, symbol_duration_s=10e-6), 10e-6 * np.arange(64)[:, None]
    >>> path = 120e3 * np.arange(256) * 100 + 28e9 * 30 * times
    >>> h = np.exp(-4j * np.pi * path / 299_792_458) + np.random.default_rng(0).normal(size=(64, 256, 2)) @ [0.1, 0.1j]
    >>> [(round(each.range_m), round(each.velocity_mps)) for each in detect(Channel(h, grid), roi_m=(50, 250))]
    [(100, 30)]
    """
    spec = of_kind(channel, Channel, "channel")._spec
    options = options_of(
        roi=roi_of(roi_m, spec), count=count, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps
    )
    scene = Detector(spec, options)(channel._sums)
    targets = options.choose([each.on(scene.view.grid) for each in scene.targets(options)])
    channel._grid._say_once(remarks.about_grid(scene, targets))
    return targets
