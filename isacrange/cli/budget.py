"""`isacrange budget`."""

import json
from dataclasses import asdict
from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.settings import options as o

_LIMITS = {
    "noise": "Noise sets that limit: four times the power sees 1.4 times as far.",
    "prefix": "The prefix sets that limit, since the echo comes after it: a longer symbol sees further.",
    "leakage": "The leakage sets that limit, by taking up the converter's bits: isolate the antennas better.",
    "transmitter": "The transmitter's own error sets that limit, through the leakage: isolate the antennas better.",
}


@takes(
    *("Radio and target", *o.BUDGET),
    *("Waveform", o.PROFILE, *o.BAND_SHAPE, o.SYMBOLS, o.FRAMES.saying("How many are added up. Default: 1.")),
    *("Result", o.PFA, o.JSON),
)
def command(as_json: bool, **given: Any) -> None:
    """Say how far a radio can see.

    \b
    Example:
      isacrange budget --tx-power-dbm -10 --antenna-gain-dbi 12 --noise-figure-db 4 --rcs 1
    """
    from isacrange.jobs.budget import budget
    from isacrange.report.tables import rows_table

    found = budget(**given)
    if as_json:
        print(json.dumps(asdict(found)))
        return
    headings = {"range_m": "range (m)", "snr_db": "SNR (dB)", "total_snr_db": "in all (dB)", "detection_rate": "found"}
    print(rows_table([row | {"detection_rate": round(row["detection_rate"], 3)} for row in found.snr], headings, 0))
    print(
        f"It is found 9 times in 10 up to {found.max_range_m:.4g} m, with an error of {found.range_std_m:.2g} m there."
    )
    print(_LIMITS[found.limited_by])
    print(f"A region of interest to match: --roi {found.roi_m[0]:.3g}:{found.roi_m[1]:.4g}")
