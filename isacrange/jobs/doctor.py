"""The `doctor` job: checks of the libraries, the connection, the band and the radio, each with what to fix."""

import platform
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from isacrange import __version__
from isacrange.core.arrays import first_row
from isacrange.core.errors import IsacError
from isacrange.radio import libiio
from isacrange.radio.plan import Plan, describe_plan
from isacrange.radio.pluto import Pluto
from isacrange.radio.session import open_radio, stop_requests
from isacrange.radio.sounder import ReceivedFrame, Sounder
from isacrange.radio.survey import band_use, distortion_db
from isacrange.report.tables import listing
from isacrange.storage.header import Quality
from isacrange.storage.paths import whole_file
from isacrange.storage.text import printable

_CHECKS = ("libiio", "connection", "band", "settings", "leakage", "amplifier")
_STRONGEST_LEAKAGE_DB = -20.0
_LISTENING = {"gain_db": 50, "samples": 1 << 21}
_BUSIEST = 0.5  # the frames' cleaning needs most cells undisturbed
_WORST_DISTORTION_DB = -25.0  # 16QAM then has errors, and what the cleaning leaves of it passes the noise


@dataclass(frozen=True)
class Finding:
    check: str
    passed: bool
    detail: str


def examine(plan: Plan, *, wake: bool = False) -> list[Finding]:
    """Run the checks in order, as far as they can go. It listens, and then transmits for a moment.

    With `wake`, the transmit oscillator stays on afterwards, as other programs expect it.
    """
    findings = []
    for name, wanted in (("pyadi-iio", "0.0.21"), ("pylibiio", "0.25")):
        version = _version(name)
        good = version == wanted or (name == "pylibiio" and version.startswith("0.") and version > wanted)
        findings.append(Finding(name, good, version if good else f"{version}: pip install {name}=={wanted}"))
    remaining = list(_CHECKS)
    try:
        with stop_requests():
            for passed, detail in _probe(plan, wake):
                findings.append(Finding(remaining.pop(0), passed, detail))
    except IsacError as error:
        findings.append(Finding(remaining[0] if remaining else "shut-down", False, str(error)))
    return findings


def _version(name: str) -> str:
    return next((found.version for found in metadata.distributions(name=name)), "missing")


def _probe(plan: Plan, wake: bool) -> Iterator[tuple[bool, str]]:
    yield True, libiio.load()[1]
    with open_radio(plan.where, receivers=plan.tuning.receivers, leave_awake=wake) as radio:
        yield True, f"{radio.model} at {radio.uri}, firmware {radio.read_back['firmware'] or 'unknown'}"
        radio.configure(plan.tuning)
        yield _band(radio, plan)
        sounder = Sounder(radio, plan, plan.payload.grid(plan.payload.labels(0)))
        settings = radio.read_back
        rates = f"{settings['rx_lo_hz'] / 1e6:g} MHz, {settings['sample_rate_hz'] / 1e6:g} MS/s"
        off = "".join(f", {name} is off" for name, value in settings.items() if name.endswith("_en") and not value)
        yield True, f"{rates}, TX gain {settings['tx_gain_db']:g} dB, RX gain {settings['rx_gain_db']:g} dB{off}"
        frame = None
        while frame is None:
            frame = next(sounder.take(1), None)
        yield _leakage(frame)
        added = distortion_db(frame.tx, frame.rx.reshape(-1, *frame.tx.shape)[0])
        if added is None:
            yield True, "no distortion shows"
        else:
            good = added < _WORST_DISTORTION_DB
            yield good, f"distorts, at {added:.0f} dB; {'estimate takes that out' if good else 'lower --tx-gain'}"


def _band(radio: Pluto, plan: Plan) -> tuple[bool, str]:
    radio.set_rx_gain(_LISTENING["gain_db"])
    block = max((first_row(radio.receive(_LISTENING["samples"])) for _ in range(2)), key=len)
    if len(block) < _LISTENING["samples"] // 100:
        return False, "the radio sends short blocks: try another cable or port"
    tuning = plan.tuning
    busy, tone_db, place = band_use(block, tuning.bandwidth_hz / tuning.sample_rate_hz)
    detail = f"busy {100 * busy:.0f} % of the time"
    if tone_db > 6:
        tone_hz = tuning.carrier_hz + place * tuning.sample_rate_hz
        detail += f", with a tone {tone_db:.0f} dB over the noise at {tone_hz / 1e6:.1f} MHz"
    return busy < _BUSIEST, detail + ": choose another --carrier" * (busy >= _BUSIEST)


def _leakage(frame: ReceivedFrame) -> tuple[bool, str]:
    level = f"{frame.leakage_db:.0f} dB port to port, {frame.leakage_snr_db:.0f} dB over a frame's noise"
    if frame.quality & Quality.CLIPPED:
        return False, f"{level}; the receiver clips: lower --tx-gain or --rx-gain, or add an attenuator"
    if frame.leakage_db > _STRONGEST_LEAKAGE_DB:
        return False, f"{level}; that will mask far targets: part or shield the antennas, or put 30 dB in the cable"
    return True, level


def as_lines(findings: list[Finding]) -> dict[str, str]:
    return {f"{'ok ' if finding.passed else 'FIX'} {finding.check}": finding.detail for finding in findings}


def write_report(path: Path, plan: Plan, findings: list[Finding], *, force: bool) -> None:
    """The findings, with the versions and settings that someone would ask for in a bug report."""
    system = {"isacrange": __version__, "python": platform.python_version(), "system": platform.platform()}
    system |= {name: _version(name) for name in ("numpy", "scipy", "numba", "h5py")}
    parts = {"Checks": as_lines(findings), "System": system, "Settings": describe_plan(plan)}
    with whole_file(path, force) as temporary:
        temporary.write_text(
            "\n".join(f"{printable(title)}\n{listing(facts)}\n" for title, facts in parts.items()), "utf-8"
        )
