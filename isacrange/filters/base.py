"""What a filter is given, and what it is, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from isacrange.core.arrays import Array
from isacrange.core.channel import Channel


@dataclass(frozen=True)
class FilterSettings:
    """Everything that a filter may depend on besides the symbols."""

    notch_bins: int
    """M: the far edge of the region of interest in delay bins, rounded up."""
    regularisation: float = 0.1
    """λ of the ROI-MMF."""
    snr: float = 10.0
    """Linear SNR of all echoes together, per subcarrier."""


@dataclass(frozen=True)
class Filter:
    """A filter weights each symbol (`gains`) or works on a frame's sums (`from_sums`)."""

    variance_factor: Callable[[Array, int, FilterSettings, float], float]
    """η² in theory, from the points' powers, N, the settings and the other echoes' linear SNR."""
    gains: Callable[[Array, FilterSettings], Array] | None = None
    """Real p of shape (symbols, N), for weights w = x·p."""
    from_sums: Callable[[Array, Array, FilterSettings], Array] | None = None
    """The response, from b = Σ conj(x)·y and P = Σ|x|² of shape (..., N)."""
    uses_roi: bool = False
    uses_snr: bool = False


@dataclass(frozen=True)
class FilteredFrame:
    """response = gain·channel + noise, with noise of variance noise_gain·σ². Each has shape (N,).

    With several antennas, `response` has an axis for them first.
    """

    method: str
    channel: Channel
    response: Array
    gain: Array
    noise_gain: Array

    def turned(self, turn: Array, size: float = 1.0) -> "FilteredFrame":
        """With the channel times `turn` on each subcarrier, and over `size`."""
        return replace(self, channel=self.channel.turned(turn, size), response=self.response * turn / size)
