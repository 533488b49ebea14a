"""What a user should know about an estimate, beyond its numbers."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isacrange.chain.step import Step
from isacrange.core.arrays import decibels, wrapped
from isacrange.core.grid import Grid
from isacrange.core.options import Options
from isacrange.core.result import Result
from isacrange.core.target import Target
from isacrange.estimation import Change, SceneEstimate, grating_lobes
from isacrange.report.wording import clutter_line, metres
from isacrange.tracking.combining import Combined
from isacrange.tracking.roi import beyond_leakage
from isacrange.tracking.summing import FrameSum

_WHOLE_PATH = (
    "ranges are bistatic: each is half of the whole path from the transmitter by a target, as the file's timing gives "
    "it. So the path changes at twice the velocity"
)
_FROM_DIRECT_PATH = (
    "ranges are bistatic: the path by a target is the baseline between the radios plus twice its range, and its "
    "velocity is how fast that range grows. So the path changes at twice the velocity, and shortens if that is negative"
)


@dataclass
class Findings:
    """What a run's results were made from, as far as the remarks need it."""

    frames: FrameSum | None = None
    """All of them, for as long as nothing has moved within any."""
    slower: bool = False
    """Whether something changes from frame to frame."""
    last: Combined | None = None
    copies: int = 0
    unexplained_db: list[float] = field(default_factory=list)
    """The change in each result in which no mover explains it."""

    def add(self, combined: Combined) -> None:
        self.last = combined
        self.copies += combined.scene.copies
        targets = (*combined.targets, *combined.outside)
        moves = any(target.moving or target.time_s is not None for target in targets)
        if combined.change.plain and not (moves or any(detection.moves for detection in combined.scene.detections)):
            self.unexplained_db.append(combined.change.db or 0.0)
        if moves or combined.scene.view.grid.relative:
            self.frames = None
        if self.frames:
            self.frames.add(combined.scene.view.whole.collapsed())

    def changes_across(self) -> bool:
        """A radio's own phase is no change, so this counts only where what stands still holds in the sum."""
        if not self.frames or self.frames.count < 2 or self.frames.strongest_fades():
            return False
        return Change(still=1.0).with_share(*self.frames.change(by_packet=False)).plain


def about(results: Sequence[Result], findings: Findings, options: Options, *, clipped: bool) -> Iterator[str]:
    """One line for each remark."""
    last = findings.last
    assert last
    view = last.scene.view
    targets = [target for result in results for target in result.targets]
    if view.grid.relative:
        yield "a Wi-Fi log holds no absolute range: each range is half of what a path is longer than the first one"
    if findings.copies:
        yield (
            "an echo 200, 400 or 600 ns after another is probably one of 802.11's cyclic shifts: a copy that a sender "
            "with several antennas adds, and no reflector. It is marked ambiguous"
        )
    changes = findings.unexplained_db
    if changes:
        when = f" in {len(changes)} of {len(results)} frames" if len(results) > 1 else ""
        yield (
            f"the channel changes{when}, at {np.median(changes):.0f} dB against what stands still, and no moving point "
            "explains it: something may be moving slowly, widely or close to the link; try `isacrange motion`"
        )
    if targets:
        yield from about_link(view.grid, targets)
    yield from about_grid(last.scene, targets)
    yield from _about_offset(view.grid, view.channel.carrier_offset, results[-1].targets)
    if not targets and options.remove_static and changes:
        return
    if not targets and findings.slower:
        yield "no point moves within a frame, but the frames differ: `isacrange motion` measures that"
        return
    if not targets:
        about_clipping = ". The receiver clipped: lower its gain" if clipped else ""
        yield f"no target found. {_why_nothing(last, options)}{about_clipping}"
        return
    yield from _about_forced(targets)
    if last.aligned:
        yield (
            "each frame has a timing or a phase of its own, so the frames were lined up before they were added; "
            "ranges count from their mean timing"
        )
    wrap = view.unambiguous_m
    late = [target for target in targets if target.range_m > wrap / 2]
    if late and not options.roi_m:
        far = max(late, key=lambda target: target.snr_db).range_m
        yield (
            f"ranges repeat every {metres(wrap)} on this grid, so it cannot tell {metres(far)} from a negative delay "
            f"at {metres(far - wrap)}, which a reference plane beyond the echo would give"
        )
    searches = [result for result in (last.scene.movers, last.scene.still) if result]
    if any(len(result.fit.echoes) >= result.search.most for result in searches):
        yield "there are more echoes than one search fits, so the weakest count as clutter"


def _about_offset(grid: Grid, offset: float, targets: Sequence[Target]) -> Iterator[str]:
    if offset:
        yield (
            f"the two carriers are {offset * grid.spacing_hz:+.3g} Hz apart, as shown by a speed that the first "
            "path shares with others. That offset was taken out"
        )
        return
    if not (targets and targets[0].moving) or grid.two_sites or grid.from_leakage:
        return
    speed_mps = targets[0].velocity_mps or 0
    deviation_mps = targets[0].velocity_std_mps or 0
    sharing = sum(
        abs((target.velocity_mps or 0) - speed_mps) < 4 * (deviation_mps + (target.velocity_std_mps or 0))
        for target in targets
        if target.moving
    )
    if sharing >= 3:
        yield (
            f"{sharing} paths share the speed {speed_mps:.3g} m/s, the first among them. If "
            "another radio sent, that is its carrier's offset: import with --bistatic, which takes it out"
        )


def about_pencil(results: Sequence[Result], grid: Grid, options: Options) -> Iterator[str]:
    targets = [target for result in results for target in result.targets]
    if not targets:
        yield (
            f"no target found behind {results[0].filter}: no echo in the ROI stands out of the noise and of that "
            "filter's sidelobes"
        )
        return
    yield from about_link(grid, targets)
    yield from _about_forced(targets)
    if options.count and any(len(result.targets) < options.count for result in results):
        yield f"the pencil has fewer than {options.count} poles that could be echoes in the ROI, and gives those it has"


def _about_forced(targets: Sequence[Target]) -> Iterator[str]:
    forced = sum(bool(target.forced) for target in targets)
    if forced:
        yield f"--count forced {forced} of the {len(targets)} targets out of the noise: they may not be there at all"


def about_filter(attrs: Mapping[str, Any]) -> str | None:
    """For a filtered file whose filter somebody chose."""
    is_no_default = attrs.get("filter") in ("mf", "rf", "wiener")
    if not (is_no_default or re.search("--method|--filter", str(attrs.get("command_line")))):
        return None
    return (
        "the choice of filter did not change this result, which comes from the sums that every filtered file keeps: "
        "the method matrix-pencil reads the filter's own output"
    )


def about_tracks(step: Step, targets: Sequence[Target]) -> Iterator[str]:
    if step.scene:
        yield from about_grid(step.scene, targets)
    yield from _about_offset(step.grid, step.channel.carrier_offset, ())
    if targets:
        yield from about_link(step.grid, targets)


def about_link(grid: Grid, targets: Sequence[Target]) -> Iterator[str]:
    """What a range means where the transmitter stood elsewhere."""
    if grid.two_sites:
        yield _FROM_DIRECT_PATH if grid.bistatic and (grid.from_leakage or grid.transmitter_m) else _WHOLE_PATH
    if grid.bistatic and not grid.transmitter_m and any(target.angle_deg is not None for target in targets):
        yield "there is no x or y, since the transmitter's place is unknown: import with --transmitter X,Y"


def about_grid(scene: SceneEstimate, targets: Sequence[Target]) -> Iterator[str]:
    """What the antennas, the times and the tones cannot tell."""
    view = scene.view
    grid = view.grid
    _, angles, speeds, ranges = grating_lobes(view.cube.sampling, view.limits)
    marked = "; a target that they leave in doubt is marked ambiguous, and its error bar reaches to them"
    if len(set(grid.places_m)) > 1 and not view.has_angle:
        cure = "measure them with `isacrange calibrate --positions`, and give --calibration"
        if grid.relative:
            cure = "import with --positions, run `isacrange calibrate FILE --angle DEG`, and give --calibration"
        why = f"their phases are not calibrated: {cure}" if grid.carrier_hz else "the file has no carrier_hz"
        yield f"the antennas are combined, but give no angle, since {why}"
    if grid.mirrored:
        yield (
            "its echoes come before the strongest path, so it may hold the channel's conjugates, and every target is "
            "marked ambiguous: import the log again, which settles that"
        )
    if scene.flickers:
        yield "something flickers at a rate of the mains, as a lamp's tube does; it is no mover, and is left out"
    if view.deaf:
        names = ", ".join(map(str, view.deaf))
        yield f"antenna {names} (counting from 0) is dead or hears only noise, and is left out: check its cable"
    if view.aperture.slope > 0.02 and not grid.upright:
        tilt = math.degrees(math.asin(min(view.aperture.slope, 1)))
        yield f"the antennas' line rises by {tilt:.0f}°, so the angle counts along it, and is no azimuth"
    if grid.has_speeds and grid.ports > 1 and view.channel.symbols > 1 and len(view.channel.p) == 1:
        yield (
            f"there is no speed, since {view.channel.symbols} symbols are too few to tell it from the gains of "
            f"{grid.ports} ports: that takes {2 * grid.ports + 2} in a frame"
        )
    repeats = view.channel.port_aliases
    if repeats is not None:
        apart = metres(abs(float(wrapped(repeats[0, 0], 1))) * grid.unambiguous_m)
        yield (
            f"the ports share a comb or differ by a cyclic delay, so each echo has aliases {apart} apart; the "
            "strongest or the nearest is reported, and is marked ambiguous where another fits as well"
        )
    doubted = any(target.ambiguous for target in targets)
    if len(angles) and angles[0] * view.scale.sine < 1.98 and (doubted or grid.widest_deg < 90):
        yield (
            "the antennas are more than half a wavelength apart, so angles have aliases, "
            f"{angles[0] * view.scale.sine:.2g} apart in their sine{marked}"
        )
    if len(speeds) and (doubted or speeds[0] < view.limits.fastest):
        yield (
            f"at these symbol times, speeds have aliases {abs(speeds[0] * view.scale.mps):.3g} m/s apart{marked}. "
            f"--max-speed rules out fast ones, and is {view.fastest_mps:g} m/s"
        )
    elif doubted and not len(angles) and not grid.relative and repeats is None:
        yield f"other speeds or angles fit some targets as well{marked}"
    if view.band.step > 1 and view.bins >= view.n - 1e-6:
        yield (
            f"only one subcarrier in {view.band.step} is used, so ranges have aliases every "
            f"{metres(view.unambiguous_m)}; the nearest is reported, and is marked ambiguous if the ROI holds another"
        )
    if len(ranges) and ranges[0] < view.bins and targets:
        yield (
            f"the frequencies are unevenly spaced, so each echo has aliases every {ranges[0] * view.bin_m:.3g} m; "
            "the nearest place that fits the data is reported"
        )


def _why_nothing(combined: Combined, options: Options) -> str:
    view = combined.scene.view
    if not view.channel.b.any():
        return "The recording is silence: rx is all zeros"
    roi = f"the ROI ({options.roi_m[0]:g} to {options.roi_m[1]:g} m)" if options.roi_m else "the whole range"
    still = combined.scene.still
    if options.remove_static and not view.has_doppler:
        return "These frames show no speed: leave out --remove-static"
    if options.remove_static or not still:
        return f"Nothing moves in {roi}: leave out --remove-static to see what stands still"
    cube = still.fit.cube
    weakest = still.search.threshold(still.fit) / (cube.channels * cube.sampling.cells + cube.freedom)
    limit = f"the noise floor hides echoes under {decibels(weakest):.0f} dB SNR"
    cnr = still.fit.covariance.cnr
    if view.bins > 0.5 and np.median(cnr[view.inside(np.arange(len(cnr)) / 2)]) > 1:
        limit = "no echo stands out of the clutter"
    if combined.clutter:
        strongest = clutter_line(max(combined.clutter, key=lambda region: region.snr_db))
        return (
            f"No point stands out, but there is {strongest}. --count 1 gives that peak, and "
            "--remove-static looks for movers"
        )
    outside = [_nearest_alias(target, view.unambiguous_m) for target in combined.outside]
    echoes = beyond_leakage(outside, view.bin_m)
    if echoes:
        loudest = max(echoes, key=lambda target: target.snr_db)
        cure = "widen --roi" if loudest.range_m > 0 else "it comes before 0 m, so check the timing"
        return f"There is an echo at {metres(loudest.range_m)}, outside {roi}: {cure}. Inside, {limit}"
    seen = "Only the direct path at 0 m shows" if outside else "No echo shows at any range"
    cure = (
        "look for movers with --remove-static, or force the highest peak with --count 1"
        if "clutter" in limit
        else "try more frames or more transmit gain"
    )
    return f"{seen}. In {roi}, {limit}: {cure}"


def _nearest_alias(target: Target, unambiguous_m: float) -> Target:
    """An echo short of the ROI is reported one whole turn of the axis later."""
    early = unambiguous_m / 20
    return replace(target, range_m=(target.range_m + early) % unambiguous_m - early)
