"""The table of detection rates and false-alarm rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.batch.workers import workers
from isacrange.channel.sums import occupied_band
from isacrange.errors import UsageError
from isacrange.filters import FILTERS, filter_name
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import check_notch, notch_bins
from isacrange.parallel import one_blas_thread
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.quantities import items, series, whole
from isacrange.settings.scatterers import Numbers, scatterers_of
from isacrange.simulation.detection import DetectionExperiment, OwnDetector
from isacrange.stages.arguments import options_of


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
    **settings: Any,
) -> list[DetectionRate]:
    """Monte Carlo rates of detection and of false alarms, for each constellation, SNR, pfa and detector.

    The detectors are ours, the textbook's FFT and CFAR behind each of `filters`, and `own_detectors`. Each of those is
    a function of one frame's tx, rx and pfa, which returns ranges in metres, or pairs of range and speed. They
    run in this process. The other options are those of `simulate`.

    >>> def always(tx, rx, pfa):
    ...     return [60.9, 120.0]
    >>> row = simulate_detection(runs=10, filters="mf", own_detectors={"always": always})[-1]
    >>> row.detection_rate, row.false_alarm_rate
    (0.5, 1.0)
    """
    profile, own = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings), dict(own_detectors or {})
    profiles.refuse_unused(settings, "this table", *profiles.OF_THE_RADIO, "known_symbols", "standard", "frames")
    pfas = tuple(options_of(pfa=each).pfa for each in series(o.PFA.default if pfa is None else pfa, "", "--pfa"))
    if not pfas or not profile.snr_db:
        raise UsageError("--snr or --pfa is empty: give a value for each")
    if outside := [each for each in profile.targets_m if not profile.roi_m[0] <= each <= profile.roi_m[1]]:
        raise UsageError(f"a target at {outside[0]:g} m lies outside the ROI, and is not searched for: widen --roi")
    weighting = [name for name, each in FILTERS.items() if each.gains]
    names = tuple(weighting if filters is None else dict.fromkeys(map(filter_name, items(filters))))
    if set(names) - set(weighting):
        raise UsageError(f"the textbook detector needs a filter for each symbol: choose from {', '.join(weighting)}")
    numerology, grid = profiles.numerology_of(profile), profiles.grid_of(profile)
    band = occupied_band(numerology.occupied)
    notch = notch_bins(grid.fraction(profile.roi_m[1]), band.stop - band.start)
    if "roi-mmf" in names:
        check_notch(notch, band.stop - band.start)
    cases, sizes = [], (pfas, profile.runs, whole(seed, "--seed", 0, limits.SEED))
    for (name, constellation), snr_db in product(profiles.constellations_of(profile).items(), profile.snr_db):
        scene = scatterers_of(profile, snr_db, levels_db, leakage_db, velocities_mps, angles_deg)
        tuned = FilterSettings(notch, profile.regularisation or o.LAMBDA.default, float(scene.snr.sum()) or 1e-3)
        case = DetectionExperiment(constellation, numerology, grid, profile.roi_m, scene, tuned, names, own, *sizes)
        cases.append((name, snr_db, case))
    rows = []
    with workers(1 if own else jobs, scheduler, processes=True) as mapper:
        totals = mapper(_run_batch, ((case, batch) for *_, case in cases for batch in range(case.batches)))
        for name, snr_db, case in cases:
            shares, targets = sum(islice(totals, case.batches), np.zeros(2)) / case.runs, len(profile.targets_m)
            for (column, asked), (row, detector) in product(enumerate(pfas), enumerate(case.detectors)):
                found, false = shares[row, column].tolist()
                rate = found / targets if targets else None
                rows.append(DetectionRate(name, snr_db, asked, detector, rate, false, case.theory(asked), case.runs))
    return rows


def _run_batch(job: tuple[DetectionExperiment, int]) -> Array:
    return job[0].run_batch(job[1])
