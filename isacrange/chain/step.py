"""One frame on its way through the stages."""

from dataclasses import dataclass, field

from isacrange.core.channel import Channel, used_tones
from isacrange.core.grid import Grid
from isacrange.core.target import Target
from isacrange.estimation import SceneEstimate
from isacrange.filters.base import FilteredFrame


@dataclass(frozen=True)
class Step:
    """Each stage adds what it makes. The symbols are left behind."""

    index: int
    channel: Channel
    arrived: float
    """On the clock of `time.monotonic`."""
    dropped: int = 0
    filtered: list[FilteredFrame] = field(default_factory=list)
    """Behind each filter that was asked for, or behind a filtered file's own."""
    scene: SceneEstimate | None = None
    """None until the detector has run, and behind a user's own."""
    targets: list[Target] = field(default_factory=list)

    @property
    def grid(self) -> Grid:
        """With what the detector learnt of the set-up."""
        return self.scene.view.grid if self.scene else self.channel.frame_grid

    @property
    def bin_m(self) -> float:
        if self.scene:
            return self.scene.view.bin_m
        band = used_tones(self.channel.p)
        return self.grid.unambiguous_m / band.step / len(range(band.start, band.stop, band.step))
