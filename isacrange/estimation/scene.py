"""What was found in one frame."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.channel import Channel
from isacrange.core.options import Options
from isacrange.core.target import Target
from isacrange.estimation.detection.clustering import Cluster, lone_peak
from isacrange.estimation.detection.joint import Moving, without
from isacrange.estimation.detection.movers import Found, faint_peaks
from isacrange.estimation.flicker import is_flicker
from isacrange.estimation.model.cube import RANGE, SPEED, Cube, Echoes, apart
from isacrange.estimation.readout.same_zero import StillChannel
from isacrange.estimation.readout.units import target_of
from isacrange.estimation.view import View


@dataclass(frozen=True)
class Detection:
    """A target, and the echoes that stand for it in the frame."""

    target: Target
    echoes: Echoes
    moves: bool
    inside: bool
    place: Array
    """In bins, from the zero."""
    deviation: Array
    """Of that place, without its aliases."""
    tail: Array | None
    """This and the next two are the cluster's."""
    is_spread: bool
    has_parts: bool


@dataclass(frozen=True)
class SceneEstimate:
    """Everything found in a frame, inside the ROI or not."""

    view: View
    detections: tuple[Detection, ...] = ()
    movers: Found | None = None
    still: Found | None = None
    still_channel: StillChannel | None = None
    """What those were found in, which may be an earlier frame."""
    zero: tuple[float, float] = (0.0, 0.0)
    """The delay that ranges count from, and its standard deviation."""

    noise: float = np.inf
    """The variance that the fit of all echoes together leaves, where there was one."""

    copies: int = 0
    """How many echoes may be a Wi-Fi sender's cyclic shifts."""

    flickers: int = 0
    """How many lines were a lamp's flicker, and are left out."""

    clusters: tuple[Cluster, ...] = ()
    """Those of the movers' own search."""

    movers_age: int = 0
    """Through how many frames the movers have been carried since they were searched for afresh."""

    @property
    def bodies(self) -> list[Cluster]:
        """Those of the `clusters` that move, and have a spread."""
        return [each for each in self.clusters if each.moves and each.is_spread]

    @property
    def moving(self) -> Moving | None:
        """The movers, as the search for still echoes needs them."""
        if not self.movers:
            return None
        in_body = np.zeros(len(self.movers.fit.echoes), bool)
        in_body[[index for each in self.bodies for index in each.members]] = True
        return Moving(self.movers, in_body)

    def with_more(self, detections: Iterable[Detection]) -> "SceneEstimate":
        return replace(self, detections=(*self.detections, *detections))

    def strongest_first(self) -> list[Detection]:
        return sorted(self.detections, key=lambda detection: -detection.target.snr_db)

    def targets(self, options: Options) -> list[Target]:
        """The targets inside the ROI, of the kind that was asked for."""
        return [each.target for each in self.detections if each.inside and (each.moves or not options.remove_static)]

    @cached_property
    def cube(self) -> Cube:
        """With the stretch that the movers show."""
        return replace(self.view.cube, stretch=self.movers.fit.cube.stretch) if self.movers else self.view.cube

    def channel_without(self, detections: list[Detection], noise: float = np.inf) -> Channel:
        """The view's sums less these targets' echoes, but for terms under `noise`. A decimated sweep keeps them."""
        if not detections or self.view.zoom > 1:
            return self.view.channel
        cube = self.cube
        points = [each.echoes for each in detections if not (each.moves and each.is_spread)]
        if self.moving and len(points) < len(detections):
            cube = self.moving.without_spreads(cube)
        if points:
            cube = without(cube, sum(points[1:], points[0]), noise)
        return self.view.channel.changed(b=self.view.unmixed(cube.b))

    def snr_db(self, strength: float) -> float:
        """Per subcarrier, symbol and antenna. Errors that no averaging removes are no part of one symbol's noise."""
        return 10 * math.log10(max(strength * self._unit_snr, 1e-300))

    @cached_property
    def _unit_snr(self) -> float:
        sums = self.view.channel
        if self.movers:
            noise = self.movers.scan.noise
            cube = self.view.cube
        else:
            assert self.still
            fit = self.still.fit
            cube = self.still.fit.cube
            within = sums.within or (0.0, 0.0)
            shown = [(cube.rss, cube.freedom), (within[0] / self.view.aperture.loudness, within[1])]
            noise = min((rss / freedom for rss, freedom in shown if freedom), default=fit.cost / fit.freedom)
            noise = max(
                noise if sums.joining else min(noise, fit.covariance.noise, self.noise), self.view.cube.least_noise
            )
        cells = cube.sampling.cells * self.view.zoom + cube.freedom / cube.channels
        return cube.sampling.weight / cells / noise

    def detection(self, cluster: Cluster, echoes: Echoes, *ambiguities: Array, forced: bool = False) -> Detection:
        """`cluster` counts from the lock. `ambiguities` are the aliases along each axis but range."""
        parameters = cluster.parameters.copy()
        delay = parameters[RANGE] = float(parameters[RANGE]) - self.zero[0]
        kept = self.view.kept_by_prefix(delay, cluster.power, cluster.power * self._unit_snr, moves=cluster.moves)
        squints = all(each.fit.cube.stretch[0] for each in (self.movers, self.still) if each)
        cluster = replace(cluster, parameters=parameters)
        snr_db = self.snr_db(cluster.power / kept)
        target = target_of(self.view, cluster, snr_db, *([ambiguities] if ambiguities else []), squints=squints)
        target = replace(target, forced=True) if forced else target
        return Detection(
            target=target,
            echoes=echoes,
            moves=cluster.moves,
            inside=bool(self.view.inside(delay, self.view.slack(delay, cluster.deviation[RANGE]))),
            place=parameters,
            deviation=cluster.deviation,
            tail=cluster.tail,
            is_spread=cluster.is_spread,
            has_parts=cluster.has_parts,
        )

    def faint(self, least: float, most: int | None = None) -> list[tuple[Detection, float]]:
        """The movers inside the ROI that stay under the threshold, and their heights over the noise, from `least`."""
        assert self.movers
        peaks, noise = faint_peaks(self.movers, least)
        rotors = np.array([each.echoes.ranges[0] for each in self.detections if each.target.modulation_hz])
        clear = (apart(peaks.echoes.ranges[:, None], rotors, self.cube.sampling.n) > 1.5).all(axis=1)
        kept = np.flatnonzero(self.view.inside(peaks.echoes.ranges - self.zero[0]) & clear)[:most]
        none = peaks.echoes[:0]
        found = [
            (self.detection(lone_peak(self.cube, parameters, energy, level), none), energy / level)
            for parameters, energy, level in zip(
                peaks.echoes.parameters[kept], peaks.energy[kept].tolist(), noise[kept].tolist(), strict=True
            )
        ]
        return [(each, height) for each, height in found if not self.flickers_at(each)]

    def flickers_at(self, line: Detection) -> bool:
        if not (line.moves and self.view.has_doppler):
            return False
        return is_flicker(self.view, line.place[RANGE] + self.zero[0], line.place[SPEED], line.deviation[SPEED])
