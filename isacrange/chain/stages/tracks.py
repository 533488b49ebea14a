"""From each frame's targets to a result of tracks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

from isacrange.chain.step import Step
from isacrange.core.options import USUAL_PATIENCE, Options
from isacrange.core.result import ML, Result
from isacrange.core.target import Target
from isacrange.estimation import change_within
from isacrange.tracking import roi as regions
from isacrange.tracking.sightings import Sighting, Sightings
from isacrange.tracking.states import Systematics
from isacrange.tracking.tracker import Tracker, checked_targets


class AnyTracker(Protocol):
    def update(self, time_s: float, targets: list[Target]) -> Iterable[Target]: ...


@dataclass(frozen=True)
class Seen:
    """What is kept of a frame until its tracks are reported."""

    index: int
    sighting: Sighting
    change_db: float | None


class TrackStage:
    """Let it `see` each frame, and then `report` each. The later it reports, the more faint movers it knows of."""

    def __init__(self, name: str, options: Options, tracker: AnyTracker | None, *, timed: bool, live: bool) -> None:
        """`tracker` is a user's own."""
        self._name = name
        self._options = options
        self._timed = timed
        self._sightings = Sightings(live=live)
        self._users_tracker = tracker
        self._tracker: Tracker | None = None
        self._is_first = True

    def see(self, step: Step) -> Seen:
        sighting = self._sightings.of(step.channel.time_s, step.scene, step.targets)
        if step.grid.carrier_assumed:
            sighting = replace(sighting, sure=_ranges_alone(sighting.sure), gathered=_ranges_alone(sighting.gathered))
        return Seen(step.index, sighting, change_within(step.scene.view.channel if step.scene else step.channel).db)

    def report(self, seen: Seen, latest: Step) -> Result:
        """The `latest` frame gives the resolution, and the errors that all frames share."""
        grid = latest.grid
        roi_m = self._options.roi_m
        targets = seen.sighting.sure + seen.sighting.gathered
        if not roi_m:
            targets = regions.beyond_leakage(targets, latest.bin_m)
        tracks = self._tracks(seen.sighting, self._options.choose(targets), latest)
        if not (roi_m or self._is_first):
            roi_m = regions.around([track.range_m for track in tracks], latest.bin_m, grid.unambiguous_m)
        self._is_first = False
        return Result(
            file=self._name,
            frame=seen.index,
            targets=tracks,
            time_s=seen.sighting.time_s,
            roi_m=roi_m,
            bistatic=grid.two_sites,
            instrument=grid.instrument,
            change_db=seen.change_db,
            method=ML if latest.scene else None,
        )

    def _tracks(self, sighting: Sighting, targets: list[Target], latest: Step) -> list[Target]:
        if self._users_tracker is not None:
            placed = [target.on(latest.grid) for target in targets] if latest.scene else targets
            tracks = checked_targets(self._users_tracker.update(sighting.time_s, placed), "the tracker's tracks")
            return sorted(tracks, key=lambda track: track.range_m)
        if self._tracker is None:
            patience = self._options.patience
            self._tracker = Tracker(latest.bin_m, patience=USUAL_PATIENCE if patience is None else patience)
        self._tracker.advance(sighting.time_s, targets, sighting.gathered)
        systematics = Systematics.of(latest.scene) if latest.scene else Systematics(sine_std=latest.grid.sine_std)
        systematics = replace(systematics, repeating=sighting.repeats)
        return list(self._tracker.report(systematics, latest.grid, timed=self._timed))


def _ranges_alone(targets: list[Target]) -> list[Target]:
    return [
        Target(
            target.range_m, target.range_std_m, target.snr_db, extent_m=target.extent_m, reflection=target.reflection
        )
        for target in targets
    ]
