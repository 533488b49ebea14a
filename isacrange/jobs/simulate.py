"""The `simulate` job: a table of errors against the bound, or a recording with its ground truth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits, notes
from isacrange.arrays import Array, decibels, power
from isacrange.batch.workers import workers
from isacrange.errors import UsageError, unknown
from isacrange.estimation.targets import ESTIMATORS
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import check_notch, notch_bins
from isacrange.filters.roi_mmf import balanced_regularisation
from isacrange.filters.sums import occupied_band
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.quantities import bounded, items, whole
from isacrange.settings.scatterers import Numbers, scatterers_of, warn_outside
from isacrange.simulation import frames
from isacrange.simulation.monte_carlo import Experiment, OwnFilter, run_batch, summarise
from isacrange.simulation.reflectors import Scatterers
from isacrange.storage.header import grid_attributes
from isacrange.storage.recording import new_recording
from isacrange.waveform.numerology import prefix_warning


@dataclass(frozen=True)
class Performance:
    """One row of `simulate`. Errors are pooled over the targets."""

    constellation: str
    snr_db: float
    filter: str
    estimator: str
    rmse_m: float
    crb_m: float
    """The root of the bound."""
    efficiency: float
    """rmse_m over crb_m, so 1 is the best that can be."""
    efficiency_theory: float | None
    efficiency_std: float
    """The sampling error of `efficiency`: one standard deviation."""
    runs: int


def _chains(
    filters: str | Sequence[str] | None, estimators: str | Sequence[str] | None, own: Sequence[str]
) -> tuple[tuple[str, str], ...]:
    if clash := set(own) & set(FILTERS):
        raise UsageError(f"{clash.pop()!r} is a built-in filter: give yours another name")
    names = [*(FILTERS if filters is None else map(filter_name, items(filters))), *own]
    methods = ["pencil"] if estimators is None else [method.lower() for method in items(estimators)]
    for method in methods or [""]:
        if method not in ESTIMATORS:
            raise unknown("estimator", method, ESTIMATORS)
    if not names:
        raise unknown("filter", "", FILTERS)
    chains = [(name, method) for name in names for method in methods]
    if estimators is None and MOST_ACCURATE in names:
        chains.insert(chains.index((MOST_ACCURATE, "pencil")) + 1, (MOST_ACCURATE, "ml"))
    return tuple(dict.fromkeys(chains))


def _experiment(
    profile: Profile, points: Array, scene: Scatterers, chains: tuple[tuple[str, str], ...], seed: int
) -> Experiment:
    numerology = profiles.numerology_of(profile)
    occupied = numerology.occupied[occupied_band(numerology.occupied)]
    n, grid = len(occupied), profiles.grid_of(profile)
    notch = notch_bins(grid.fraction(profile.roi_m[1]), n)
    if any(name == "roi-mmf" for name, _ in chains):
        check_notch(notch, n)
    delays = np.sort(scene.delay_bins(grid.spacing_hz, n))
    if not scene.is_target.any() or np.diff(delays).min(initial=1) < 1e-3 or 4 * len(delays) > n:
        raise UsageError(f"the table needs 1 to {n // 4} echoes, all at different ranges: change --targets")
    if max(notch, delays[-1]) > 1024:
        raise UsageError("the table's pencil reads at most 1024 bins: bring --roi and --targets in")
    others = scene.snr.sum() - scene.snr[scene.is_target].mean()
    lam = profile.regularisation or balanced_regularisation(n, notch, float(np.var(power(points))), others)
    settings = FilterSettings(notch, lam, float(scene.snr.sum()))
    return Experiment(points, occupied, profile.symbols, grid.spacing_hz, scene, settings, chains, profile.runs, seed)


def simulate(
    profile: str | Path | Profile | None = None,
    *,
    filters: str | Sequence[str] | None = None,
    estimators: str | Sequence[str] | None = None,
    own_filters: Mapping[str, OwnFilter] | None = None,
    levels_db: Numbers = None,
    leakage_db: float | str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> list[Performance]:
    """Monte Carlo range errors against the Cramér-Rao bound, for each constellation, SNR, filter and estimator.

    `settings` are profile keys, such as `constellation`, `snr_db`, `targets_m` and `runs`. Each of `own_filters` is
    a function of one frame's tx and rx, both (symbols, N), that returns the response (N,). `levels_db` sets each
    target, and `leakage_db` a leakage at 0 m, relative to the SNR.

    >>> def mine(tx, rx):
    ...     return (rx * tx.conj() / abs(tx)).mean(axis=0)
    >>> rows = simulate(constellation="64qam", runs=200, filters="mf,roi-mmf", own_filters={"mine": mine})
    >>> [row.filter for row in sorted(rows, key=lambda row: row.efficiency)]
    ['roi-mmf', 'mine', 'mf']
    """
    profile = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings)
    own, seed = dict(own_filters or {}), whole(seed, "--seed", 0, limits.SEED)
    chains = _chains(filters, estimators, list(own))
    if not profile.snr_db:
        raise UsageError("--snr is empty: give a value such as 10")
    cases = [
        (
            name,
            snr_db,
            replace(
                _experiment(profile, points, scatterers_of(profile, snr_db, levels_db, leakage_db, None), chains, seed),
                own_filters=own,
            ),
        )
        for name, points in profiles.constellations_of(profile).items()
        for snr_db in profile.snr_db
    ]
    warn_outside(profile)
    rows = []
    with workers(jobs, scheduler, processes=False) as mapper:
        totals = mapper(run_batch, ((case, batch) for *_, case in cases for batch in range(case.batches)))
        for name, snr_db, case in cases:
            bin_m, bound = profiles.grid_of(profile).unambiguous_m / len(case.occupied), math.sqrt(case.bounds().mean())
            errors, spreads = summarise(islice(totals, case.batches), case.runs)
            for chain, error, spread in zip(chains, errors.tolist(), spreads.tolist(), strict=True):
                ratio, theory = error / bound, case.theory(*chain)
                metres = (error * bin_m, bound * bin_m)
                rows.append(Performance(name, snr_db, *chain, *metres, ratio, theory, spread * ratio, case.runs))
    return rows


def simulate_recording(
    output: str | Path,
    profile: str | Path | Profile | None = None,
    *,
    velocities_mps: Numbers = None,
    levels_db: Numbers = None,
    leakage_db: float | str | None = None,
    frame_interval_s: float | str | None = None,
    time_domain: bool = False,
    seed: int = 0,
    force: bool = False,
    **settings: Any,
) -> Path:
    """Write a simulated recording, with a fresh payload on every symbol and its ground truth under `truth/`.

    Targets are at `targets_m` in the middle of the first frame. Frames follow each other unless
    `frame_interval_s` is given. `time_domain` sends them through the waveform, prefix and all.
    """
    profile = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings)
    numerology, grid = profiles.numerology_of(profile), profiles.grid_of(profile)
    name, points = profiles.one_constellation(profile)
    if len(profile.snr_db) != 1:
        raise UsageError("a recording has one --snr: set its targets apart with --levels")
    scene = scatterers_of(profile, profile.snr_db[0], levels_db, leakage_db, velocities_mps)
    shape, duration = (
        (profile.frames, profile.symbols, profile.subcarriers),
        profile.symbols * numerology.symbol_duration_s,
    )
    limits.check_shape(*shape)
    interval = (
        duration if frame_interval_s is None else bounded(frame_interval_s, "s", "--frame-interval", duration, 1e6)
    )
    rng = np.random.default_rng(whole(seed, "--seed", 0, limits.SEED))
    amplitudes = scene.amplitudes(rng)
    receive = frames.time_domain_frame if time_domain else frames.frequency_domain_frame
    attrs = grid_attributes(grid) | {
        "roi_m": profile.roi_m,
        "source": "simulation",
        "constellation": name,
        "seed": seed,
    }
    attrs["time_domain"] = time_domain
    with new_recording(Path(output), attrs, force=force, shape=(2, *shape)) as writer:
        for index in range(profile.frames):
            tx = frames.random_symbols(rng, points, numerology.occupied, profile.symbols)
            now, turned = scene.after(index * interval, amplitudes, profile.carrier_hz)
            rx = receive(rng, tx, now, turned, numerology, profile.carrier_hz)
            writer.append(tx=tx, rx=rx, frame_time_s=index * interval)
        truth = {
            "range_m": scene.range_m,
            "velocity_mps": scene.velocity_mps,
            "snr_db": decibels(scene.snr),
            "amplitude": amplitudes,
        }
        for key, values in truth.items():
            writer.file[f"truth/{key}"] = values[scene.is_target]
        if not scene.is_target.all():
            writer.file["truth/leakage_amplitude"] = amplitudes[-1]
    warn_outside(profile)
    notes.warn(prefix_warning(profile.roi_m[1], grid) if time_domain else None)
    return Path(output)
