"""The `simulate` job: a table of errors against the bound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array, power
from isacrange.errors import UsageError, unknown
from isacrange.estimation.targets import ESTIMATORS
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import check_notch, notch_bins
from isacrange.filters.roi_mmf import balanced_regularisation
from isacrange.filters.sums import occupied_band
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.quantities import items, whole
from isacrange.simulation import scenes
from isacrange.simulation.monte_carlo import Experiment, OwnFilter, run_batch, summarise
from isacrange.stages.scatterers import Numbers, scatterers_of, warn_outside
from isacrange.stages.workers import workers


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
    profile: Profile, points: Array, scene: scenes.Scatterers, chains: tuple[tuple[str, str], ...], seed: int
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
