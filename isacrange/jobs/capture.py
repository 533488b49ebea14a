"""The `capture` job."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import notes
from isacrange.arrays import Array
from isacrange.disk.paths import check_output
from isacrange.emulator.scene import Scene
from isacrange.errors import IsacError, counted
from isacrange.radio.plan import Plan, describe_plan, make_plan
from isacrange.radio.session import is_emulated, open_radio, stop_requests
from isacrange.radio.sounder import BACK_OFF_DB, Frame, Sounder
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage.header import Quality, grid_attributes
from isacrange.storage.journal import Journal
from isacrange.waveform.numerology import LAYOUT, prefix_warning
from isacrange.waveform.payload import equalise, link_quality

Observer = Callable[[int, Array, Array], None]


@dataclass
class CaptureReport:
    """What a capture stored, and how well the payload arrived through the leakage."""

    file: str
    emulated: bool = False
    frames: int = 0
    clipped_frames: int = 0
    broken_frames: int = 0
    dropped_blocks: int = 0
    evm_percent: float = 0.0
    bit_errors: int = 0
    bits: int = 0
    leakage_db: float = 0.0
    radio: dict[str, Any] = field(default_factory=dict)
    """The settings read back from the radio."""


def capture(
    output: str | Path,
    profile: str | Path | Profile | None = None,
    *,
    uri: str | None = None,
    emulate: bool = False,
    scene: str | Path | Scene | None = None,
    payload: str | Path | None = None,
    seed: int | None = None,
    fresh_payload: bool = False,
    keep_raw: bool = False,
    allow_out_of_spec: bool = False,
    force: bool = False,
    observer: Observer | None = None,
    **settings: Any,
) -> CaptureReport:
    """Transmit payload frames, and record them as they come back.

    `settings` are profile keys, such as `roi_m`, `frames` and `tx_gain_db`. `payload` is a file whose bytes to send.
    `observer` is called with each stored frame's number, tx and rx. If the capture ends early it raises IsacError,
    and the file keeps every finished frame.
    """
    profile, output = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings), Path(output)
    plan = make_plan(profile, locals())
    numerology, grid = profiles.numerology_of(profile), profiles.grid_of(profile)
    check_output(output, force, payload)
    attrs = grid_attributes(grid) | {name: getattr(numerology, name) for name in LAYOUT}
    attrs |= {"roi_m": profile.roi_m, "source": "capture", "reference": "leakage", "seed": plan.payload.seed}
    attrs |= {
        "constellation": profiles.one_constellation(profile)[0],
        "payload": str(payload or "random"),
        "back_off_db": BACK_OFF_DB,
    }
    recorder = _Recorder(output, plan)
    try:
        with stop_requests() as stop, open_radio(plan.where) as radio:
            sounder = Sounder(radio, profile, plan.tuning, recorder.tx)
            recorder.start(attrs, radio.read_back, is_emulated(radio))
            notes.warn(prefix_warning(profile.roi_m[1], grid))
            while recorder.report.frames < profile.frames:
                if stop.is_set():
                    raise IsacError("stopped by a signal")
                frame = sounder.take()
                recorder.report.dropped_blocks = sounder.dropped.total()
                if frame is None:
                    continue
                recorder.store(frame)
                if observer:
                    observer(recorder.report.frames - 1, recorder.tx, frame.rx)
                if recorder.advance() and recorder.report.frames < profile.frames:
                    sounder.send(recorder.tx)
    except IsacError as error:
        if not recorder.report.frames:
            raise
        raise IsacError(f"{error}; {output} holds the {counted(recorder.report.frames, 'finished frame')}") from None
    finally:
        recorder.close()
    _warn_of_trouble(recorder.report, sounder.dropped)
    return recorder.report


def rehearse(profile: Profile, options: Mapping[str, Any]) -> dict[str, Any]:
    """What a capture with these options would do. It opens no radio."""
    facts = describe_plan(make_plan(profile, options))
    notes.warn(prefix_warning(profile.roi_m[1], profiles.grid_of(profile)))
    return facts


class _Recorder:
    """Keeps the payload, the file and the report in step."""

    def __init__(self, output: Path, plan: Plan) -> None:
        self._payload, self._changing, self._keep_raw = plan.payload, plan.changing, plan.keep_raw
        self._journal, self.report = Journal(output), CaptureReport(str(output))
        self._attrs: dict[str, Any] = {}
        self._epoch: float | None = None
        self._labels = plan.payload.labels(0)
        self.tx = plan.payload.grid(self._labels)

    def start(self, attrs: dict[str, Any], radio: dict[str, Any], emulated: bool) -> None:
        self.report.emulated, self.report.radio = (
            emulated,
            {key: value for key, value in radio.items() if value is not None},
        )
        self._attrs = attrs | {"emulated": emulated} | {f"radio_{key}": value for key, value in radio.items()}

    def store(self, frame: Frame) -> None:
        report = self.report
        evm, errors = link_quality(self._payload.points, self._labels, equalise(self.tx, frame.rx))
        self._epoch = self._epoch or frame.time_s
        self._journal.append(
            self._attrs,
            rx=frame.rx,
            tx=self.tx if self._changing or not report.frames else None,
            raw_iq=frame.block.view(np.float32).reshape(-1, 2).astype(np.int16) if self._keep_raw else None,
            frame_time_s=frame.time_s - self._epoch,
            quality=np.uint8(frame.quality),
            leakage_db=frame.leakage_db,
            evm=evm,
            bit_errors=errors,
        )
        report.frames += 1
        report.clipped_frames += Quality.CLIPPED in frame.quality
        report.broken_frames += Quality.BROKEN in frame.quality
        if Quality.BROKEN not in frame.quality:  # its errors are the host link's, not the air's
            report.bit_errors, report.bits = report.bit_errors + errors, report.bits + self._payload.frame_bits
            share = self._payload.frame_bits / report.bits
            report.evm_percent = float(np.sqrt((1 - share) * report.evm_percent**2 + share * (100 * evm) ** 2))
            report.leakage_db += share * (frame.leakage_db - report.leakage_db)

    def advance(self) -> bool:
        """Move on to the next frame's payload, if it has another."""
        if self._changing:
            self._labels = self._payload.labels(self.report.frames)
            self.tx = self._payload.grid(self._labels)
        return self._changing

    def close(self) -> None:
        totals = asdict(self.report)
        self._journal.close({name: totals[name] for name in ("dropped_blocks", "evm_percent", "bit_errors", "bits")})


def _warn_of_trouble(report: CaptureReport, dropped: dict[str, int]) -> None:
    if report.clipped_frames:
        notes.warn(
            f"the receiver clipped in {report.clipped_frames} of {report.frames} frames: lower --rx-gain or --tx-gain"
        )
    if report.broken_frames:
        notes.warn(f"samples were lost inside {report.broken_frames} of {report.frames} frames, which are flagged")
    for reason, count in dropped.items():
        notes.warn(f"dropped {counted(count, 'block')} ({reason}), and took others in their place")
