"""The `doctor` job: checks of the libraries, the connection and the leakage, each with what to fix."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata

from isacrange.errors import IsacError
from isacrange.radio import libiio
from isacrange.radio.plan import Plan
from isacrange.radio.session import open_radio, stop_requests
from isacrange.radio.sounder import Sounder
from isacrange.storage.header import Quality

_STRONGEST_LEAKAGE_DB = -20.0


@dataclass(frozen=True)
class Finding:
    check: str
    passed: bool
    detail: str


def examine(plan: Plan) -> list[Finding]:
    """Run the checks in order, as far as they can go. It transmits for a moment."""
    findings = []
    for name, wanted in (("pyadi-iio", "0.0.21"), ("pylibiio", "0.25")):
        version = next((found.version for found in metadata.distributions(name=name)), "missing")
        good = version == wanted or (name == "pylibiio" and version.startswith("0.") and version > wanted)
        findings.append(Finding(name, good, version if good else f"{version}: pip install {name}=={wanted}"))
    remaining = ["libiio", "connection", "settings", "leakage"]
    try:
        with stop_requests():
            for passed, detail in _probe(plan):
                findings.append(Finding(remaining.pop(0), passed, detail))
    except IsacError as error:
        findings.append(Finding(remaining[0] if remaining else "shut-down", False, str(error)))
    return findings


def _probe(plan: Plan) -> Iterator[tuple[bool, str]]:
    yield True, libiio.load()[1]
    with open_radio(plan.where) as radio:
        yield True, f"{radio.model} at {radio.uri}"
        sounder = Sounder(radio, plan.profile, plan.tuning, plan.payload.grid(plan.payload.labels(0)))
        settings = radio.read_back
        yield (
            True,
            (
                f"{settings['rx_lo_hz'] / 1e6:g} MHz, {settings['sample_rate_hz'] / 1e6:g} MS/s, "
                f"TX gain {settings['tx_gain_db']:g} dB, RX gain {settings['rx_gain_db']:g} dB"
            ),
        )
        frame = None
        while frame is None:
            frame = sounder.take()
        level = f"{frame.leakage_db:.0f} dB port to port, {frame.leakage_snr_db:.0f} dB over a frame's noise"
        if frame.quality & Quality.CLIPPED:
            yield False, f"{level}; the receiver clips: lower --tx-gain or --rx-gain, or add an attenuator"
        elif frame.leakage_db > _STRONGEST_LEAKAGE_DB:
            yield False, f"{level}; that will mask far targets: part or shield the antennas, or put 30 dB in the cable"
        else:
            yield True, level
