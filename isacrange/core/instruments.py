"""What each kind of instrument adds to the echoes. This is the only place where the estimator learns of it."""

from dataclasses import dataclass, replace

from isacrange.core.errors import unknown

_REAL = 6.0  # the `point_price` of a real instrument


@dataclass(frozen=True)
class Instrument:
    measured: bool = True
    """Whether the antennas' gains and phases have errors, so that no echo is quite a plane wave."""
    real: bool = False
    """Whether ripple is as likely as not. In other data it has to prove itself."""
    point_price: float = 0.0
    """The nats by which each further point must describe an echo better than a spread does."""
    spurs: float = 0.0
    """Fixed errors on each tone, which no averaging removes: the least noise variance, over the frame's energy."""
    ringing: float = 0.0
    """As `spurs`, for errors that average out: those of one symbol."""
    drift_bins: float = 0.0
    """The standard deviation of the speed that its drifting phase gives to all that stands still."""
    by_packet: bool = False
    """Whether each time has errors of its own, and was scaled to the still channel."""
    faintest: float = 0.0
    """The least power of a mover that is not its own doing, over that of all that stands still."""
    blur_bins: float = 0.0
    """The least standard deviation of a mover's range."""
    leakage: bool = False
    """Whether each antenna has a direct path of its own at zero delay, which is no plane wave."""
    crosstalk: bool = False
    """Whether several ports send at once, which scatters a little of each echo over all ranges."""
    fastest_mps: float = 50.0
    """Faster targets are ruled out where the times cannot tell."""

    @property
    def is_rippled(self) -> bool:
        """Whether its ripple needs no proof."""
        return self.real or self.leakage

    def with_unmatched_receivers(self) -> "Instrument":
        """Each delays an echo by a little more or less, which is the gentlest kind of ripple."""
        return replace(self, real=True, point_price=max(self.point_price, _REAL))


_RADIO = Instrument(drift_bins=0.005 / 3, leakage=True, point_price=_REAL)
# The steep filters of Wi-Fi spread every path over several bins.
_WIFI = replace(_RADIO, real=True, point_price=2 * _REAL)

INSTRUMENTS = {
    "unknown": Instrument(measured=False),
    "measured": Instrument(real=True, point_price=_REAL),
    "radio": _RADIO,
    # The microstrip sweeps show their analyser's calibration errors from 60 dB under the strongest echo.
    "analyser": Instrument(real=True, point_price=_REAL, spurs=1e-6),
    # Symbols that ring past the short prefix leave 70 dB under the direct path, alike in every packet.
    # A packet that lies between two samples draws a false path from 44 dB under it.
    "wifi-samples": replace(_WIFI, spurs=10**-6.2 / 12, ringing=10**-3.9 / 12),
    # A card's errors draw false paths from 35 dB under the strongest; the threshold is about 12 variances. Its filters
    # bend the phase at the band's edges, which in real logs rings at a tenth of the path. It is used indoors.
    # Its antennas drift apart within a frame, its errors have tones of their own from 45 dB down, and scaling each
    # packet to the still channel pulls a near mover's range.
    "wifi-card": replace(
        _WIFI,
        spurs=10**-3.2 / 12,
        fastest_mps=3.0,
        by_packet=True,
        drift_bins=0.08,
        faintest=10**-4.5,
        blur_bins=0.5,
    ),
}


def instrument_name(text: object) -> str:
    name = str(text).strip().lower().replace("_", "-").replace("analyzer", "analyser")
    if name not in INSTRUMENTS:
        raise unknown("instrument", str(text), INSTRUMENTS)
    return name
