"""From a channel to its targets, by maximum likelihood."""

from isacrange.chain import remarks
from isacrange.core.arguments import of_kind
from isacrange.core.channel import Channel
from isacrange.core.options import USUAL_PFA, Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.target import Target
from isacrange.estimation import SceneEstimate, View, analyse
from isacrange.tracking.across import with_movers_across
from isacrange.tracking.summing import FrameSum


class Detector:
    """Detection, set up for frame after frame. Each search may go on from the one before."""

    def __init__(self, options: Options, all_frames: FrameSum | None = None) -> None:
        """A frame of one moment has no speeds. It is compared with `all_frames`, or else with the ones before it."""
        self._options = options
        self._looks_ahead = all_frames is not None
        self._others = all_frames or FrameSum()
        self._last: SceneEstimate | None = None

    def __call__(self, channel: Channel) -> SceneEstimate:
        options = self._options
        last = self._last
        view = View(channel, options.roi_m, options.max_speed_mps, before=last.view if last else None)
        if compares_frames(options, channel.symbols):
            scene = analyse(view, options.changed(remove_static=False), last)
            self._last = with_movers_across(scene, self._others)
            if not self._looks_ahead:
                self._others.add(channel)
        else:
            elapsed_s = channel.time_s - last.view.channel.time_s if last else None
            self._last = analyse(view, options, last, elapsed_s)
        return self._last


def compares_frames(options: Options, symbols: int) -> bool:
    """Whether movers must be told by how a frame differs from the others."""
    return options.remove_static and symbols == 1


@one_blas_thread
def detect(
    channel: Channel,
    *,
    roi_m: Roi = None,
    count: int | None = None,
    pfa: float = USUAL_PFA,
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
    >>> [(round(car.range_m), round(car.velocity_mps)) for car in detect(Channel(h, grid), roi_m=(50, 250))]
    [(100, 30)]
    """
    grid = of_kind(channel, Channel, "channel").frame_grid
    options = Options(roi_m, count=count, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps)
    scene = Detector(options.for_one_frame(grid))(channel)
    targets = options.choose([target.on(scene.view.grid) for target in scene.targets(options)])
    grid.warnings.warn(remarks.about_grid(scene, targets))
    return targets
