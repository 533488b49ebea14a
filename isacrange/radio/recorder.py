"""Storing a capture's frames as they come, and keeping count of how well they arrived."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.radio.plan import Plan, layout_of
from isacrange.radio.sounder import ReceivedFrame
from isacrange.simulation.truth import AXES, Course
from isacrange.storage.header import SPOILED, Quality
from isacrange.storage.journal import Journal
from isacrange.waveform.packets import Incoming
from isacrange.waveform.payload import bits_per_symbol, equalise, link_quality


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
    carrier_offset_hz: float | None = None
    """For a listener: the other radio's carrier less its own."""
    kept_percent: float | None = None
    """For a listener that decides the payload: the share of it that was sure."""
    undecided_frames: int = 0
    """How many frames had to be told their payload by the seed after all."""
    packets: int | None = None
    """With a file to receive: how many were heard. Each may come more than once."""
    packets_lost: int | None = None
    """Those of them that failed their checksum."""
    received_bytes: int | None = None
    received_bit_s: float | None = None
    """The file's bits, over the time until it was whole."""


class Recorder:
    """Keeps the payload, the file and the report in step."""

    def __init__(self, output: Path, plan: Plan, *, force: bool) -> None:
        self._payload = plan.payload
        self._plan = plan
        self._journal = Journal(output, force=force)
        self.report = CaptureReport(str(output))
        self._attrs: dict[str, Any] = {}
        self._radio: dict[str, Any] = {}
        self._truth: list[Course] | None = None
        self._epoch: float | None = None
        self.carrier_hz: float | None = None
        self.spoiled = self._whole = 0
        self.incoming = Incoming(layout_of(plan.profile)) if plan.received else None
        self._labels = plan.payload.labels(0)
        self.tx = plan.payload.grid(self._labels)

    def start(self, attrs: dict[str, Any], radio: dict[str, Any], truth: list[Course] | None) -> None:
        """`radio` holds its settings, which may still change up to the first frame. An emulator has a `truth`."""
        self.report.emulated = truth is not None
        self._radio = radio
        self._truth = truth
        self._attrs = attrs | {"emulated": truth is not None} | self._totals()

    def store(self, frame: ReceivedFrame) -> None:
        report = self.report
        plan = self._plan
        heard = frame.heard
        decoded = heard.decoded if heard else None
        if decoded:
            evm = decoded.evm
            errors = 0
            bits = 0
        elif self._payload.own is not None:
            misfit = equalise(frame.tx, frame.rx.reshape(-1, *frame.tx.shape)[0]) - frame.tx[frame.tx != 0]
            evm = float(np.linalg.norm(misfit) / np.linalg.norm(frame.tx))
            errors = 0
            bits = 0
        else:
            labels = np.roll(self._labels, -frame.first_symbol, axis=0)
            bits = labels.size * bits_per_symbol(self._payload.points)
            evm, errors = link_quality(
                self._payload.points, labels, equalise(frame.tx, frame.rx.reshape(-1, *frame.tx.shape)[0])
            )
        kept = (decoded.kept if decoded else 0.0) if plan.decode else None
        offset_hz = heard.clock.offset * plan.tuning.sample_rate_hz if heard else None
        if not report.frames:
            report.radio = {key: value for key, value in self._radio.items() if value is not None}
            self._attrs |= {f"radio_{key}": value for key, value in report.radio.items()}
            self._journal.datasets = {} if self._truth is None else _as_stored(self._truth, frame.time_s)
        self._epoch = frame.time_s if self._epoch is None else self._epoch
        self._journal.append(
            self._attrs,
            rx=frame.rx,
            tx=frame.tx if plan.tx_varies or not report.frames else None,
            raw_iq=frame.samples[..., None].view(np.float32).astype(np.int16) if plan.keep_raw else None,
            frame_time_s=frame.time_s - self._epoch,
            frame_carrier_hz=self.carrier_hz,
            quality=np.uint8(frame.quality),
            leakage_db=frame.leakage_db,
            evm=evm,
            bit_errors=None if plan.decode else errors,
            carrier_offset_hz=offset_hz,
            kept=kept,
            payload_cells=len(frame.tx) * int(self._payload.occupied.sum()) if plan.decode else None,
        )
        report.frames = report.frames + 1
        report.file = str(self._journal.path)
        self._receive(frame)
        self.spoiled += bool(frame.quality & SPOILED)
        report.clipped_frames += Quality.CLIPPED in frame.quality
        report.broken_frames += Quality.BROKEN in frame.quality
        report.undecided_frames += plan.decode and not decoded
        report.carrier_offset_hz = offset_hz
        if kept is not None:
            before = report.kept_percent or 0.0
            report.kept_percent = before + (100 * kept - before) / report.frames
        if Quality.BROKEN not in frame.quality:  # its errors are the host link's, not the air's
            self._whole += 1
            report.bit_errors = report.bit_errors + errors
            report.bits = report.bits + bits
            share = 1 / self._whole
            report.evm_percent = float(np.sqrt((1 - share) * report.evm_percent**2 + share * (100 * evm) ** 2))
            report.leakage_db += share * (frame.leakage_db - report.leakage_db)

    def _receive(self, frame: ReceivedFrame) -> None:
        incoming = self.incoming
        if not incoming:
            return
        incoming.add(frame.tx, frame.rx.reshape(-1, *frame.tx.shape)[0], self._payload.occupied)
        report = self.report
        numerology = self._plan.numerology
        report.packets = incoming.heard
        report.packets_lost = incoming.lost
        if incoming.size and not incoming.missing and report.received_bytes is None:
            taken_s = frame.time_s - (self._epoch or 0.0) + numerology.frame_samples / numerology.sample_rate_hz
            report.received_bytes = incoming.size
            report.received_bit_s = 8 * incoming.size / taken_s

    def advance(self) -> bool:
        """Move on to the next frame's payload, if it has another."""
        if self._plan.changing:
            self._labels = self._payload.labels(self.report.frames)
            self.tx = self._payload.grid(self._labels)
        return self._plan.changing

    def _totals(self) -> dict[str, Any]:
        return {name: getattr(self.report, name) for name in ("dropped_blocks", "evm_percent", "bit_errors", "bits")}

    def close(self) -> None:
        self._journal.close(self._totals())


def _as_stored(truth: list[Course], time_s: float) -> dict[str, Any]:
    """The targets as they are in the first frame. One that crosses the view keeps its whole speed."""
    first, now = (np.array([each.at(moment) for each in truth]).reshape(-1, len(AXES)) for moment in (0.0, time_s))
    across = np.array([each.across_mps for each in truth]) * np.divide(first[:, 0], np.maximum(abs(now[:, 0]), 1e-9))
    return {f"truth/{name}": each for name, each in zip((*AXES[:3], "across_mps"), (*now.T[:3], across), strict=True)}
