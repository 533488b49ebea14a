"""The standard pictures, as panels."""

from collections.abc import Mapping, Sequence

import numpy as np

from isacrange.arrays import Array, decibels
from isacrange.estimation.profiles import dynamic_range_db, range_doppler, range_profile
from isacrange.estimation.targets import Target
from isacrange.filters import FILTERS
from isacrange.filters.frame import FilteredFrame
from isacrange.filters.sums import Sums, occupied_band
from isacrange.report.panels import Panel, Series
from isacrange.storage.results import Result
from isacrange.waveform.numerology import Grid

Roi = tuple[float, float] | None
_MOST_DOTS = 20_000


def _axis(sums: Sums, grid: Grid, roi_m: Roi, targets: Sequence[Target], step: float = 1) -> tuple[Array, float]:
    """The lags worth showing, and the metres in one."""
    band = occupied_band(sums.p)
    n = band.stop - band.start
    bin_m = grid.unambiguous_m / n
    far = roi_m[1] if roi_m else max((target.range_m for target in targets), default=grid.unambiguous_m)
    return np.arange(-3, min(max(1.5 * far / bin_m + 5, 24), n - 3), step), bin_m


def profile_panel(
    title: str,
    frames: Mapping[str, FilteredFrame],
    grid: Grid,
    roi_m: Roi,
    targets: Sequence[Target],
    *,
    tapered: bool = True,
) -> Panel:
    """Range profiles overlaid, each labelled with its dynamic range inside the ROI."""
    series: list[Series] = []
    peak, floors = 0.0, []
    for label, frame in frames.items():
        lags, bin_m = _axis(frame.sums, grid, roi_m, targets)
        lags = lags.astype(int)
        profile = range_profile(frame, lags, tapered=tapered)
        peak = peak or profile.max()
        near, far = ((edge - grid.range_offset_m) / bin_m for edge in roi_m) if roi_m else (0, lags[-1])
        echoes = [0.0, *((target.range_m - grid.range_offset_m) / bin_m for target in targets)]
        span = dynamic_range_db(profile, lags, (near, far), echoes)
        level = decibels(profile) - decibels(peak)
        floors.append(np.percentile(level[lags <= far], 10))
        colour = list(FILTERS).index(label) if label in FILTERS else None
        label = label if span is None else f"{label}: {span:.1f} dB dynamic range"
        series.append(Series(lags * bin_m + grid.range_offset_m, level, label, colour=colour))
    if targets:
        ranges, last = np.array([target.range_m for target in targets]), series[-1]
        heights = [last.y[abs(last.x - range_m).argmin()] for range_m in ranges]
        names = ", ".join(f"{range_m:.5g}" for range_m in ranges[:6]) + (", …" if len(ranges) > 6 else "")
        series.append(Series(ranges, np.array(heights), f"targets: {names} m", "target"))
    limits = (max(min(floors) - 8, -170), 6)
    return Panel(title, "range (m)", "power (dB)", series, (series[0].x[0], series[0].x[-1]), limits, roi_m)


def doppler_panel(
    title: str, sums: Sums, grid: Grid, roi_m: Roi, targets: Sequence[Target], *, remove_static: bool
) -> Panel:
    """One frame's range-Doppler map."""
    assert grid.cycles_per_mps
    lags, bin_m = _axis(sums, grid, roi_m, targets, 0.5)
    image, doppler = range_doppler(sums, lags, remove_static=remove_static)
    velocity = doppler[::-1] / (grid.cycles_per_mps * sums.symbols)
    level = decibels(image[::-1]) - decibels(image.max())
    ranges, half = lags * bin_m + grid.range_offset_m, (velocity[1] - velocity[0]) / 2
    places = np.array([(target.range_m, target.velocity_mps or 0.0) for target in targets]).reshape(-1, 2)
    marks = Series(places[:, 0], places[:, 1], style="target")
    limits = (ranges[0] - bin_m / 4, ranges[-1] + bin_m / 4), (velocity[0] - half, velocity[-1] + half)
    floor = max(float(np.median(level)) + 3, -120)
    return Panel(
        title, "range (m)", "velocity, receding (m/s)", [marks], *limits, image=level, image_floor_db=min(floor, -10)
    )


def history_panel(title: str, results: Sequence[Result]) -> Panel:
    """Range against time: a line for each track, or dots for plain detections."""
    paths: dict[int, list[tuple[float, float, bool]]] = {}
    for result in results:
        for target in result.targets:
            point = (result.time_s or 0.0, target.range_m, getattr(target, "detected", True))
            paths.setdefault(getattr(target, "track_id", 0), []).append(point)
    series, guesses = [], [point for points in paths.values() for point in points if not point[2]]
    for number, points in sorted(paths.items()):
        times, ranges, _ = np.array(points).T
        series.append(
            Series(times, ranges, f"track {number}" if number else "detections", "marked" if number else "dots")
        )
    if guesses:
        times, ranges, _ = np.array(guesses).T
        series.append(Series(times, ranges, "predicted", "crosses", colour=7))
    return Panel(title, "time (s)", "range (m)", series)


def targets_panel(title: str, result: Result) -> Panel:
    ranges, snrs = np.array([(target.range_m, target.snr_db) for target in result.targets]).reshape(-1, 2).T
    return Panel(title, "range (m)", "SNR (dB)", [Series(ranges, snrs, "targets", "dots")], roi=result.roi_m)


def constellation_panel(title: str, sent: Array, received: Array) -> Panel:
    """Equalised cells, at unit mean power."""
    step = max(len(sent) // _MOST_DOTS, 1)
    scale = np.sqrt(np.mean(abs(sent) ** 2))
    evm, dots = np.sqrt(np.mean(abs(received - sent) ** 2)) / scale, received[::step] / scale
    reach = float(min(np.percentile(abs(dots), 99.5), 4) * 1.15) or 1.0
    series = [Series(dots.real, dots.imag, style="cloud")]
    return Panel(
        f"{title}, EVM {100 * evm:.1f} %",
        "in-phase",
        "quadrature",
        series,
        (-reach, reach),
        (-reach, reach),
        square=True,
    )


def response_panels(title: str, response: Array, grid: Grid) -> list[Panel]:
    """A calibration's magnitude and phase."""
    used = np.flatnonzero(response)
    megahertz = (used - len(response) // 2) * grid.spacing_hz / 1e6
    parts = {
        "magnitude (dB)": 20 * np.log10(abs(response[used])),
        "phase (degrees)": np.angle(response[used], deg=True),
    }
    return [
        Panel(title, "offset from the carrier (MHz)", label, [Series(megahertz, values)])
        for label, values in parts.items()
    ]
