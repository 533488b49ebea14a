"""The table of detection rates and false-alarm rates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.channel import occupied_band
from isacrange.core.errors import UsageError
from isacrange.core.grid import Grid
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import items, series
from isacrange.emulator.echoes import Surroundings
from isacrange.emulator.frames import EmulatedFrames, is_more_than_points
from isacrange.emulator.scene import Scene, load_scene, two_positions
from isacrange.filters import FILTERS, filter_name
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import check_notch, notch_bins
from isacrange.formats.own_symbols import own_symbols
from isacrange.jobs.batch.workers import workers
from isacrange.jobs.simulate.accuracy import symbols_of
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.scatterers import Numbers, scatterers_of
from isacrange.simulation.detection import Detections, OwnDetector
from isacrange.simulation.experiment import Experiment, means_of
from isacrange.simulation.reflectors import Reflector, Scatterers
from isacrange.waveform.numerology import Numerology


@dataclass(frozen=True)
class DetectionRate:
    """One row of `simulate_detection`."""

    constellation: str
    snr_db: float
    pfa: float
    detector: str
    detection_rate: float | None
    """The share of the targets that have a report within one bin of range and of speed."""
    false_alarm_rate: float
    """The share of the frames that have any other report, which is what `pfa` asks for."""
    detection_theory: float | None
    """That of a matched filter that knows the noise."""
    runs: int


@one_blas_thread
def simulate_detection(
    profile: str | Path | Profile | None = None,
    *,
    pfa: Numbers = None,
    filters: str | Sequence[str] | None = None,
    own_detectors: Mapping[str, OwnDetector] | None = None,
    velocities_mps: Numbers = None,
    angles_deg: Numbers = None,
    levels_db: Numbers = None,
    leakage_db: float | str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    scene: str | Path | None = None,
    tx: Any = None,
    **settings: Any,
) -> list[DetectionRate]:
    """Monte Carlo rates of detection and of false alarms, for each constellation, SNR, pfa and detector.

    The detectors are ours, the textbook's FFT and CFAR behind each of `filters`, and `own_detectors`. Each of those is
    a function of one frame's tx, rx and pfa, which returns ranges in metres, or pairs of range and speed. They
    run in this process. The other options are those of `simulate`.

    `scene` is one of the emulator's. It gives the targets, the leakage and the clutter, at their levels against its
    first target, which has the SNR. Its bodies, wind, other transmitters and the radio's faults are emulated too.

    >>> def always(tx, rx, pfa):
    ...     return [60.9, 120.0]
    >>> row = simulate_detection(runs=10, filters="mf", own_detectors={"always": always})[-1]
    >>> row.detection_rate, row.false_alarm_rate
    (0.5, 1.0)
    """
    profile = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings)
    profiles.refuse_unused(settings, "this table", *profiles.OF_THE_RADIO, "known_symbols", "standard", "frames")
    own_detectors = dict(own_detectors or {})
    sent = own_symbols(tx, profile, settings)
    seed = o.SEED.checked(seed)
    emulated = None if scene is None else load_scene(scene)
    if emulated:
        of_targets = (velocities_mps, angles_deg, levels_db, leakage_db, settings.get("targets_m"))
        if any(value is not None for value in of_targets):
            raise UsageError("--scene brings its own targets and leakage: leave out the flags for those")
        profile = _with_targets_of(emulated, profile, widen=settings.get("roi_m") is None)
    pfas = tuple(Options(pfa=value).pfa for value in series(o.PFA.default if pfa is None else pfa, "", "--pfa"))
    if not pfas or not profile.snr_db:
        raise UsageError("--snr or --pfa is empty: give a value for each")
    for range_m in profile.targets_m:
        if not profile.roi_m[0] <= range_m <= profile.roi_m[1]:
            raise UsageError(f"a target at {range_m:g} m lies outside the ROI, and is not searched for: widen --roi")
    names = _textbooks_filters(filters)
    numerology = profiles.numerology_of(profile)
    grid = profiles.grid_of(profile)
    band = occupied_band(numerology.occupied)
    notch = notch_bins(grid.fraction(profile.roi_m[1]), band.stop - band.start)
    if "roi-mmf" in names:
        check_notch(notch, band.stop - band.start)

    cases = []
    for (name, constellation), snr_db in product(symbols_of(profile, sent).items(), profile.snr_db):
        clutter = None
        if emulated:
            echoes, clutter = _of_scene(emulated, profile, snr_db, np.random.default_rng(seed))
        else:
            echoes = scatterers_of(profile, snr_db, levels_db, leakage_db, velocities_mps, angles_deg)
        tuned = FilterSettings(notch, profile.regularisation or o.LAMBDA.default, float(echoes.snr.sum()) or 1e-3)
        measure = Detections(tuned, names, own_detectors, pfas)
        experiment = Experiment(
            constellation=constellation,
            numerology=numerology,
            grid=grid,
            roi_m=profile.roi_m,
            scene=echoes,
            runs=profile.runs,
            seed=seed,
            measure=measure,
            sent=sent,
            clutter=clutter,
        )
        if emulated and is_more_than_points(emulated):
            radio = _radio_in(replace(emulated, seed=seed), profile, snr_db)
            experiment = replace(experiment, grid=_as_heard(grid, numerology, emulated), through_radio=radio)
        cases.append((name, snr_db, measure, experiment))

    rows = []
    targets = len(profile.targets_m)
    with workers(1 if own_detectors or callable(tx) else jobs, scheduler, processes=True) as mapper:
        every_mean = means_of([experiment for *_, experiment in cases], mapper)
        for (name, snr_db, measure, experiment), means in zip(cases, every_mean, strict=True):
            for (column, asked), (row, detector) in product(enumerate(pfas), enumerate(measure.detectors)):
                found, false_rate = means[row, column].tolist()
                rate = found / targets if targets else None
                theory = measure.theory(experiment, asked)
                rows.append(DetectionRate(name, snr_db, asked, detector, rate, false_rate, theory, profile.runs))
    return rows


def _with_targets_of(scene: Scene, profile: Profile, *, widen: bool) -> Profile:
    """With `widen`, its ROI grows to hold them."""
    targets_m = tuple(target.range_m for target in scene.targets)
    near_m, far_m = profile.roi_m
    roi_m = (min([near_m, *targets_m]), max([far_m, *targets_m])) if widen else profile.roi_m
    return replace(profile, targets_m=targets_m, roi_m=roi_m)


def _textbooks_filters(filters: str | Sequence[str] | None) -> tuple[str, ...]:
    weighting = tuple(name for name, chosen in FILTERS.items() if chosen.gains)
    names = weighting if filters is None else tuple(dict.fromkeys(map(filter_name, items(filters))))
    if set(names) - set(weighting):
        raise UsageError(f"the textbook detector needs a filter for each symbol: choose from {', '.join(weighting)}")
    return names


def _of_scene(scene: Scene, profile: Profile, snr_db: float, rng: np.random.Generator) -> tuple[Scatterers, Scatterers]:
    """The targets with the leakage, and the clutter."""
    levels_db = _levels_db(scene, profile)
    around = Surroundings(scene, rng)
    shift_db = snr_db - (levels_db[0] if levels_db else scene.clutter_db)
    targets = [replace(each, level_db=level + shift_db) for each, level in zip(scene.targets, levels_db, strict=True)]
    clutter = [
        Reflector(at, level_db=20 * math.log10(gain) + shift_db, angle_deg=math.degrees(math.asin(sine)))
        for at, gain, sine in zip(around.clutter_m, around.clutter_gains, around.clutter_sines, strict=True)
    ]
    return Scatterers.of(targets, scene.leakage_db + shift_db if scene.leakage else None), Scatterers.of(clutter, None)


def _levels_db(scene: Scene, profile: Profile) -> list[float]:
    wavelength_m = LIGHT_MPS / profile.carrier_hz
    amplitudes = (each.amplitude(each.range_m, wavelength_m, scene.antenna_gain_dbi) for each in scene.targets)
    return [20 * math.log10(each + 1e-30) for each in amplitudes]


def _radio_in(scene: Scene, profile: Profile, snr_db: float) -> EmulatedFrames:
    """With a working link to its host, since a frame that is lost there reaches no detector."""
    if profile.positions_m:
        scene = replace(scene, positions_m=two_positions(profile.positions_m, o.POSITIONS.flag))
    return EmulatedFrames(
        scene=replace(scene, ensm_mode="fdd", rx_port="a_balanced", divided_by_8=False, two_channels=None),
        numerology=profiles.numerology_of(profile),
        carrier_hz=profile.carrier_hz,
        tx_gain_db=profile.tx_gain_db,
        receivers=max(len(profile.positions_m), 1),
        level_db=[*_levels_db(scene, profile), scene.clutter_db][0],
        snr_db=snr_db,
    )


def _as_heard(grid: Grid, numerology: Numerology, scene: Scene) -> Grid:
    """The grid that a capture of the scene would have."""
    return grid.changed(
        from_leakage=scene.leakage and not scene.leakage_range_m,
        instrument="radio",
        sampled=True,
        calibrated=False,
        fft_size=numerology.fft_size,
        advance_samples=numerology.advance_samples,
    )
