"""The `budget` job."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import decibels
from isacrange.core.errors import IsacError
from isacrange.core.options import Options
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.simulation.budget import Link

_PREFIX_LOSS = 0.8  # a decibel
_CLEAR_BINS = 1.5


@dataclass(frozen=True)
class Budget:
    """How far a radio sees one target that stands alone in white noise."""

    max_range_m: float
    """Where it is still found in 90 % of the results."""
    range_std_m: float
    """The error there."""
    limited_by: str
    """One of "noise"; "prefix", which the echo comes after; "leakage", which takes up the converter's bits; or
    "transmitter", whose own error arrives with the leakage.
    """
    roi_m: tuple[float, float]
    """A region of interest to match: from clear of the leakage to that range, as far as roi-mmf can clear."""
    prefix_covers_m: float
    snr: list[dict[str, float]]
    """Rows of `range_m`, `snr_db` in one cell, `total_snr_db` and `detection_rate`."""


def budget(
    profile: str | Path | Profile | None = None,
    *,
    tx_power_dbm: float | str = o.TX_POWER.default,
    antenna_gain_dbi: float | str = o.ANTENNA_GAIN.default,
    noise_figure_db: float | str = o.NOISE_FIGURE.default,
    rcs_m2: float | str = o.RCS.default,
    isolation_db: float | str = o.ISOLATION.default,
    adc_bits: int = o.ADC_BITS.default,
    pfa: float = o.PFA.default,
    tx_evm_db: float | str = o.TX_EVM.default,
    **settings: Any,
) -> Budget:
    """The link budget of one frame, or of `frames` together. `settings` are profile keys, such as `carrier_hz`.

    >>> near, far = (budget(tx_power_dbm=power).max_range_m for power in (-40, -28))
    >>> round(far / near)
    2
    """
    own = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings)
    pfa = Options(pfa=pfa).pfa
    profiles.refuse_unused(
        settings, "a budget", *profiles.OF_THE_RADIO, *profiles.OF_A_SIMULATION, "roi_m", "constellation"
    )
    looks = (own.frames if settings.get("frames") else 1) * max(len(own.positions_m), 1)
    link = Link(
        numerology=profiles.numerology_of(own),
        carrier_hz=own.carrier_hz,
        power_mw=_linear(o.TX_POWER.checked(tx_power_dbm)),
        antenna_gain=_linear(o.ANTENNA_GAIN.checked(antenna_gain_dbi)),
        noise_figure=_linear(o.NOISE_FIGURE.checked(noise_figure_db)),
        rcs_m2=o.RCS.checked(rcs_m2),
        leakage=_linear(-o.ISOLATION.checked(isolation_db)),
        adc_bits=o.ADC_BITS.checked(adc_bits),
        looks=looks,
        tx_error=_linear(o.TX_EVM.checked(tx_evm_db)),
    )
    farthest_m = min(link.farthest_m(pfa), link.unambiguous_m)
    if not farthest_m:
        raise IsacError(
            "this target is too weak at any range: raise the power, the antennas' gain or its cross-section"
        )
    limit = max(link.noises_mw_per_hz, key=link.noises_mw_per_hz.__getitem__)
    near_m = min(_CLEAR_BINS * link.bin_m, farthest_m / 2)
    widest_m = link.bin_m * min(own.subcarriers // 4, limits.NOTCH_BINS)
    rows = [
        {
            "range_m": at,
            "snr_db": float(decibels(link.snr(at))),
            "total_snr_db": float(decibels(link.energy(at))),
            "detection_rate": link.detection(at, pfa),
        }
        for at in (farthest_m * np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1, 1.15, 1.3])).tolist()
        if at <= link.unambiguous_m
    ]
    limit = "prefix" if link.kept(farthest_m) < _PREFIX_LOSS else limit
    return Budget(
        farthest_m, link.error_m(farthest_m), limit, (near_m, min(farthest_m, widest_m)), link.covered_m, rows
    )


def _linear(level_db: float) -> float:
    return 10 ** (level_db / 10)
