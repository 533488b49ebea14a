"""The one object that takes frames through the stages."""

import copy
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from isacrange.chain import estimates, remarks
from isacrange.chain.calibration import Calibration
from isacrange.chain.corrections import corrected
from isacrange.chain.passes import Replay, combine
from isacrange.chain.roi import settled_roi
from isacrange.chain.sources.arrays import InMemory, checked_frames
from isacrange.chain.sources.base import Source, Stored
from isacrange.chain.sources.stored import FilteredFile, open_file
from isacrange.chain.sources.stream import Stream
from isacrange.chain.stages.channel import ChannelStage
from isacrange.chain.stages.detection import Detector, compares_frames
from isacrange.chain.stages.tracks import AnyTracker, TrackStage
from isacrange.chain.step import Step
from isacrange.core import notes
from isacrange.core.arguments import of_kind
from isacrange.core.arrays import divide
from isacrange.core.channel import Channel
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.frame import Frame
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread, threaded
from isacrange.core.result import Result
from isacrange.core.target import Target
from isacrange.estimation import to_first_path
from isacrange.filters.base import FilteredFrame
from isacrange.filters.frame import FrameFilter
from isacrange.tracking.aligning import Aligner
from isacrange.tracking.combining import Combined
from isacrange.tracking.summing import FrameSum
from isacrange.tracking.tracker import checked_targets
from isacrange.waveform.wifi.symptoms import mirrored

STAGES = ("channel_estimator", "after_channel", "detector", "tracker")
"""The keywords for a user's own."""
_FRAMES_FOR_THE_SIGN = 20


class Chain:
    """Takes frames through the stages, as the commands do: frame → channel → targets → tracks.

    `source` is the name of a recording or of a filtered file, or any list or iterator of `Frame`s. Then call
    `estimate`, `track` or `watch`. Each frame starts from the ones before, which makes this faster than a loop over the
    stages' own functions. A file stays open until `close`, or until the end of a `with`.

    `settings` are `roi_m`, `count`, `pfa`, `remove_static`, `max_speed_mps` and `patience`. They, `calibration`,
    `background` and `instrument` are as for `estimate_file` and `track_file`. Any stage may be one's own:

    channel_estimator   a function from a `Frame` to its `Channel`
    after_channel       a function from each corrected `Channel` to the one that the detector gets
    detector            a function from a `Channel` to a list of `Target`s
    tracker             anything with the method `update(time_s, targets)` of a `Tracker`

    >>> import isacrange, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with Chain(isacrange.simulate_recording(f"{folder}/rec.h5", frames=2), roi_m=(50, 80)) as chain:
    ...         [[round(track.range_m) for track in result.targets] for result in chain.watch()]
    [[61], [61]]
    """

    @one_blas_thread
    def __init__(
        self,
        source: str | Path | Iterable[Frame] | Source,
        options: Options | None = None,
        /,
        *,
        calibration: Calibration = None,
        background: str | Path | None = None,
        instrument: str | None = None,
        channel_estimator: Callable[[Frame], Channel] | None = None,
        after_channel: Callable[[Channel], Channel] | None = None,
        detector: Callable[[Channel], Iterable[Target]] | None = None,
        tracker: AnyTracker | None = None,
        **settings: Any,
    ) -> None:
        self.options = Options(**settings) if options is None else of_kind(options, Options, "the second argument")
        self.threads: int | None = 1
        """How many estimate the channels. Beside the detector's many short calls, more add CPU and save no time."""
        self.users_detector = _callable(detector, "detector")
        self._users_estimator = _callable(channel_estimator, "channel_estimator")
        self._after_channel = _callable(after_channel, "after_channel")
        self._users_tracker = tracker
        if tracker is not None:
            _callable(getattr(tracker, "update", tracker), "the tracker's update")
        with ExitStack() as opened:
            plain = _opened(source, opened)
            if channel_estimator and isinstance(plain, FilteredFile):
                raise UsageError(f"{plain.name} holds no symbols for a channel_estimator: give the recording")
            plain = plain.on(plain.grid.with_instrument(instrument))
            if _may_be_mirrored(plain):
                plain = plain.on(plain.grid.changed(mirrored=True))
            self.source, self._corrections = corrected(
                plain, calibration, background, lambda empty: Chain(empty).summed()
            )
            self._channel_stage: ChannelStage | None = None
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # What users ask for

    @one_blas_thread
    def estimate(self, *, per_frame: bool = False, method: str = "ml", filter: str | None = None) -> list[Result]:
        """One result for all frames together, or one for each, as `estimate_file` gives them."""
        return estimates.results(self, estimates.Estimator(method, filter, self.options), per_frame=per_frame)

    @one_blas_thread
    def track(self) -> list[Result]:
        """Each frame's tracks, as `track_file` gives them. Later frames confirm the faint movers of earlier ones."""
        options = self._options_for_tracks()
        stage = TrackStage(self.source.name, options, self._users_tracker, timed=self.source.timed, live=False)
        seen = []
        for step in self._in_order(self.detections(options, look_ahead=isinstance(self.source, Stored))):
            seen.append(stage.see(step))
        results = [stage.report(frame, step) for frame in seen]
        tracks = [track for result in results for track in result.targets]
        for remark in remarks.about_tracks(step, tracks):
            notes.warn(self.source.about(remark))
        return results

    def watch(self) -> Iterator[Result]:
        """Each frame's tracks as it comes, from the past alone and in memory that does not grow."""
        return (result for _, result in self.watched())

    # The frames' way, stage by stage

    def steps(self, filters: Sequence[FrameFilter] = ()) -> Iterator[Step]:
        """Each frame's corrected channel, and its response behind each of the `filters`."""
        if isinstance(self.source, FilteredFile):
            steps = map(self._of_filtered, self.source.filtered(), self.source.indices.tolist(), self.source.times_s)
            return map(self._finished, steps)
        return map(self._finished, self._of_symbols(filters))

    def channels(self) -> Iterator[Channel]:
        return (step.channel for step in self.steps())

    def detections(self, options: Options, *, look_ahead: bool = False) -> Iterator[Step]:
        """With each frame's targets. To `look_ahead` is to compare a frame of one moment with later ones too."""
        options.for_one_frame(self.source.grid)
        all_frames = None
        if look_ahead and compares_frames(options, self.source.header.symbols):
            all_frames = FrameSum(self.channels())
        detector = Detector(options, all_frames)
        for step in self.steps():
            if self.users_detector:
                yield replace(
                    step, targets=checked_targets(self.users_detector(step.channel), "the detector's targets")
                )
            else:
                scene = detector(step.channel)
                yield replace(step, scene=scene, targets=scene.targets(options))

    def watched(self) -> Iterator[tuple[Step, Result]]:
        """As `watch`, with the step that each result comes from."""
        options = self._options_for_tracks()
        stage = TrackStage(self.source.name, options, self._users_tracker, timed=self.source.timed, live=True)
        warnings = notes.Once()

        def reported(step: Step) -> tuple[Step, Result]:
            result = stage.report(stage.see(step), step)
            warnings.warn(map(self.source.about, remarks.about_tracks(step, result.targets)))
            return step, replace(result, dropped_frames=step.dropped, latency_s=time.monotonic() - step.arrived)

        results = map(reported, self._in_order(self.detections(options)))
        return iter(one_blas_thread(partial(next, results, None)), None)

    def combined(self, options: Options, first_pass: Iterable[Step] | None = None) -> Combined:
        """The targets of all frames together. A caller who needs the `steps` too passes them on as the `first_pass`."""
        count = len(self.stored.rows)
        steps = self.steps() if first_pass is None else first_pass
        return combine(Replay((step.channel for step in steps), self.channels, count), self.source.grid, options)

    def summed(self) -> Channel:
        """All frames as one block."""
        channels: Iterator[Channel] = self.channels()
        if self.source.grid.relative:
            channels = map(Aligner().lined_up, channels)
        blocks = (channel.collapsed() for channel in channels)
        return sum(blocks, next(blocks))

    # Other chains on the same source

    @property
    def stored(self) -> Stored:
        """The source, for a job that goes through it more than once."""
        if not isinstance(self.source, Stored):
            raise UsageError("an iterator's frames pass only once: give a list of them, or use track or watch")
        return self.source

    def part(self, rows: slice) -> Self:
        """A chain for some of the frames."""
        part = copy.copy(self)
        part.source = self.stored.part(rows)
        return part

    def with_options(self, options: Options) -> Self:
        other = copy.copy(self)
        other.options = options
        return other

    def use_blocks(self, block: int, *, shorten: bool) -> None:
        """Add up so many symbols at a time, in place of what suits `max_speed_mps`."""
        self._channel_stage = ChannelStage(self.source.grid, block, shorten=shorten)

    @property
    def is_corrected(self) -> bool:
        return not self._corrections.empty

    @property
    def has_users_stage(self) -> bool:
        """Whether a user's stage makes or reads the channel."""
        return bool(self._users_estimator or self._after_channel or self.users_detector)

    def _of_symbols(self, filters: Sequence[FrameFilter]) -> Iterator[Step]:
        """A reference frame is fitted afresh. Those after it start from that fit, and may run on several threads."""
        if self._channel_stage is None:
            self._channel_stage = ChannelStage(self.source.grid, self.source.block(self.options.max_speed_mps))
        stage = self._channel_stage
        readers = self.source.readers()
        as_reference = partial(self._of_frame, stage, filters, reference=True)
        as_follower = partial(self._of_frame, stage, filters, reference=False)
        for step in map(as_reference, readers):
            yield step
            yield from threaded(as_follower, islice(readers, stage.frames_served), self.threads)

    def _of_frame(
        self, stage: ChannelStage, filters: Sequence[FrameFilter], read: Callable[[], Frame], *, reference: bool
    ) -> Step:
        frame = read()
        try:
            channel = self._uncorrected(stage, frame, reference)
            filtered = [chosen(frame.tx, frame.rx, channel, self._corrections) for chosen in filters]
        except IsacError as error:
            if not self.source.name:
                raise
            where = f", frame {frame.index}" if type(error) is IsacError else ""
            raise type(error)(f"{self.source.name}{where}: {error}") from None
        if filtered:
            channel = filtered[0].channel
        else:
            channel = self._corrections.on_channel(channel, self._corrections.scene(channel))
        return Step(frame.index, channel, frame.arrived, frame.dropped, filtered)

    def _uncorrected(self, stage: ChannelStage, frame: Frame, reference: bool) -> Channel:
        if self._users_estimator:
            grid = self.source.grid.changed(symbol_times_s=frame.grid.symbol_times_s)
            given = replace(frame, tx=frame.tx.copy(), grid=grid)
            channel = of_kind(self._users_estimator(given), Channel, "what channel_estimator returns")
            return channel.changed(time_s=frame.time_s)
        if frame.channel:
            return frame.channel.changed(time_s=frame.time_s, frame_grid=self.source.grid)
        return stage(frame, reference=reference)

    def _of_filtered(self, frame: FilteredFrame, index: int, time_s: float) -> Step:
        corrections = self._corrections
        empty_scene = corrections.scene(frame.channel)
        response, noise_gain = corrections.on_response(frame.response, frame.gain, frame.noise_gain, empty_scene)
        channel = corrections.on_channel(frame.channel, empty_scene)
        channel = channel.changed(time_s=float(time_s), frame_grid=self.source.grid)
        frame = replace(frame, channel=channel, response=response, noise_gain=noise_gain)
        return Step(index, channel, time.monotonic(), filtered=[frame])

    def _finished(self, step: Step) -> Step:
        """With a card's packet at its first path, and through a user's stage."""
        if self.source.grid.relative:
            turn, size = to_first_path(step.channel)
            filtered = [frame.turned(turn, size) for frame in step.filtered]
            step = replace(step, channel=step.channel.turned(turn, size), filtered=filtered)
        if self._after_channel:
            channel = of_kind(self._after_channel(step.channel), Channel, "what after_channel returns")
            step = replace(step, channel=channel.changed(time_s=step.channel.time_s))
        return step

    def _options_for_tracks(self) -> Options:
        """With "auto", the whole range is searched in every frame."""
        source = self.source
        if source.header.attrs.get("hops"):
            raise IsacError(
                f"{source.name} joins its hops into one picture, which has no tracks: capture without --span"
            )
        if isinstance(source, Stored) and not source.in_order:
            raise self._out_of_order()
        return self.options.within(None if self.options.finds_roi else settled_roi(self))

    def _in_order(self, steps: Iterable[Step]) -> Iterator[Step]:
        last_s = -np.inf
        for step in steps:
            if step.channel.time_s <= last_s:
                raise self._out_of_order()
            last_s = step.channel.time_s
            yield step
        if last_s == -np.inf:
            raise UsageError("these frames have passed already: make a new chain, or give a list of them")

    def _out_of_order(self) -> IsacError:
        return IsacError(self.source.about("frame_time_s does not rise from frame to frame; put the frames in order"))


def _callable(stage: Any, name: str) -> Any:
    if stage is not None and not callable(stage):
        raise UsageError(f"{name} must be a function, not {type(stage).__name__}")
    return stage


def _opened(source: Any, opened: ExitStack) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, str | os.PathLike):
        return opened.enter_context(open_file(Path(source)))
    if not isinstance(source, Iterable):
        raise UsageError(f"source must be a file's name, or a list of isacrange.Frame, not {type(source).__name__}")
    frames = checked_frames(source)
    return InMemory.of(list(frames)) if isinstance(source, Sequence) else Stream.of(frames)


def _may_be_mirrored(source: Source) -> bool:
    """For a Wi-Fi log whose sign was not settled when it was imported."""
    if not source.grid.relative or source.header.attrs.get("sign_settled"):
        return False
    settled = replace(source.header, attrs=source.header.attrs | {"sign_settled": True})
    first_frames = replace(source, header=settled).beginning(_FRAMES_FOR_THE_SIGN)
    packets = [divide(channel.b.sum(-2), channel.p.sum(0)) for channel in Chain(first_frames).channels()]
    return mirrored(np.vstack(packets), source.grid.spacing_hz) is not False
