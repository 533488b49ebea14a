"""What a filter is given, and what it is."""

from collections.abc import Callable
from dataclasses import dataclass

from isacrange.arrays import Array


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
