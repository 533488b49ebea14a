"""The table of errors against the Cramér-Rao bound."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arrays import Array
from isacrange.core.channel import occupied_band
from isacrange.core.errors import UsageError, spelt, unknown
from isacrange.core.grid import Grid, spacing_warning
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded, items, whole
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import check_notch, notch_bins
from isacrange.filters.roi_mmf import balanced_regularisation
from isacrange.formats.own_symbols import own_symbols
from isacrange.jobs.batch.workers import workers
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.scatterers import Numbers, grid_with, scatterers_of, warn_outside
from isacrange.simulation.angles import AngleExperiment
from isacrange.simulation.link import bit_error_rate, mutual_information
from isacrange.simulation.monte_carlo import ESTIMATORS, NO_FILTER, Experiment, OwnEstimator, OwnFilter, summarise
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.constellations import GAUSSIAN, Constellation
from isacrange.waveform.own import OwnSymbols

_FURTHER_AXES = ("angle", "deg"), ("elevation", "deg"), ("velocity", "mps")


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
    cells: str = "all"
    """Or "pilots", where the payload is not used."""
    angle_rmse_deg: float | None = None
    angle_crb_deg: float | None = None
    elevation_rmse_deg: float | None = None
    elevation_crb_deg: float | None = None
    entropy_bits: float | None = None
    """What one symbol on one subcarrier carries. None for Gaussian symbols, which have no limit."""
    bit_error_rate: float | None = None
    """At the link's SNR, without a code."""
    mutual_information_bits: float | None = None
    """What one symbol on one subcarrier brings to a receiver at that SNR."""
    velocity_rmse_mps: float | None = None
    velocity_crb_mps: float | None = None


def _chains(
    filters: str | Sequence[str] | None, estimators: str | Sequence[str] | None, own: Sequence[str]
) -> tuple[tuple[str, str], ...]:
    clash = set(own) & {*FILTERS, NO_FILTER}
    if clash:
        raise UsageError(f"{clash.pop()!r} is a built-in filter: give yours another name")
    names = [*(FILTERS if filters is None else map(filter_name, items(filters))), *own]
    methods = ["pencil"] if estimators is None else [str(method).lower() for method in items(estimators)]
    methods = ["pencil" if method == "matrix-pencil" else method for method in methods]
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
    profile: Profile,
    constellation: Constellation,
    scene: Scatterers,
    chains: tuple[tuple[str, str], ...],
    seed: int,
    sent: OwnSymbols | None,
) -> Experiment:
    numerology = profiles.numerology_of(profile)
    used = sent.powers.sum(0) > 0 if sent else numerology.occupied
    occupied = used[band := occupied_band(used)]
    n = len(occupied)
    grid = profiles.grid_of(profile)
    notch = notch_bins(grid.fraction(profile.roi_m[1]), n)
    if any(name == "roi-mmf" for name, _ in chains):
        check_notch(notch, n)
    delays = np.sort(scene.delay_bins(grid.spacing_hz, n))
    if not scene.is_target.any() or np.diff(delays).min(initial=1) < 1e-3 or 4 * len(delays) > n:
        raise UsageError(f"the table needs 1 to {n // 4} echoes, all at different ranges: change --targets")
    if max(notch, delays[-1]) > 1024:
        raise UsageError("the table's pencil reads at most 1024 bins: bring --roi and --targets in")
    others = scene.snr.sum() - scene.snr[scene.is_target].mean()
    lam = profile.regularisation or balanced_regularisation(n, notch, float(np.var(constellation.powers)), others)
    settings = FilterSettings(notch, lam, float(scene.snr.sum()))
    return Experiment(
        constellation,
        occupied,
        profile.symbols,
        grid.spacing_hz,
        scene,
        settings,
        chains,
        profile.runs,
        seed,
        sent=sent,
        band=band,
    )


@one_blas_thread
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
    angles_deg: Numbers = None,
    elevations_deg: Numbers = None,
    panel: str | None = None,
    port_positions_m: str | Sequence[Any] | None = None,
    velocities_mps: Numbers = None,
    link_snr_db: float | str | None = None,
    tx: Any = None,
    own_estimators: Mapping[str, OwnEstimator] | None = None,
    **settings: Any,
) -> list[Performance]:
    """Monte Carlo range errors against the Cramér-Rao bound, for each constellation, SNR, filter and estimator.

    `settings` are profile keys, such as `constellation`, `snr_db`, `targets_m` and `runs`. Each of `own_filters` is
    a function of one frame's tx and rx, both (symbols, N), that returns the response (N,). `levels_db` sets each
    target, and `leakage_db` a leakage at 0 m, relative to the SNR. With `positions_m`, a `panel` or
    `port_positions_m`, the rows give the error in angle too. A profile with pilots adds a row for those alone.
    `constellation` may be an array of points, or a pair of such an array and the points' probabilities.

    `velocities_mps` adds the error in speed, and `link_snr_db` what a receiver at that SNR gets. `tx` is sent in the
    place of a constellation: a grid (symbols, N), a file of one, or a function that draws one from a NumPy generator.
    Each of `own_estimators` is a function of one frame's tx and rx that returns the ranges in metres.

    >>> def mine(tx, rx):
    ...     return (rx * tx.conj() / abs(tx)).mean(axis=0)
    >>> rows = simulate(constellation="64qam", runs=200, filters="mf,roi-mmf", own_filters={"mine": mine})
    >>> [row.filter for row in sorted(rows, key=lambda row: row.efficiency)]
    ['roi-mmf', 'mine', 'mf']
    """
    profile = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings)
    profiles.refuse_unused(settings, "this table", *profiles.OF_THE_RADIO, "known_symbols", "standard", "frames")
    own = dict(own_filters or {})
    seed = whole(seed, "--seed", 0, limits.SEED)
    readers = dict(own_estimators or {})
    sent = own_symbols(tx, profile, settings)
    chains = _chains(filters, estimators, list(own)) + tuple((NO_FILTER, name) for name in readers)
    link = (
        None
        if link_snr_db is None
        else 10 ** (bounded(link_snr_db, "dB", spelt("link_snr_db", "--link-snr"), -50, 100) / 10)
    )
    if sent and (link or port_positions_m is not None):
        raise UsageError("--tx is one port's grid, and no constellation: leave out --link-snr and --port-positions")
    if not profile.snr_db:
        raise UsageError("--snr is empty: give a value such as 10")
    angled = grid_with(profile, panel, port_positions_m).channels > 1 or velocities_mps is not None
    if angled and (filters is not None or estimators is not None or own or readers):
        raise UsageError(
            "with --positions or --velocities the table is that of `estimate`: leave out --filter and --estimator"
        )
    cases: list[tuple[str, float, str, Experiment | AngleExperiment]] = []
    for cells, each in (
        ("all", profile),
        *(
            [("pilots", _pilots_alone(profile))]
            if profile.pilot_symbols and not sent and velocities_mps is None
            else []
        ),
    ):
        for (name, constellation), snr_db in product(symbols_of(each, sent).items(), each.snr_db):
            grid = grid_with(each, panel, port_positions_m)
            scene = scatterers_of(each, snr_db, levels_db, leakage_db, velocities_mps, angles_deg, elevations_deg, grid)
            case: Experiment | AngleExperiment
            if angled:
                timed = grid if velocities_mps is not None else grid.changed(symbol_duration_s=None)
                case = replace(_angle_experiment(each, timed, constellation, scene, seed), sent=sent)
            else:
                own_chains = chains if cells == "all" else ((MOST_ACCURATE, "ml"),)
                case = replace(
                    _experiment(each, constellation, scene, own_chains, seed, sent),
                    own_filters=own,
                    own_estimators=readers,
                )
            cases.append((name, snr_db, cells, case))
    warn_outside(profile)
    notes.warn(spacing_warning(grid))
    links = {
        name: _link(name, case.constellation, link) for name, *_, case in {each[0]: each for each in cases}.values()
    }
    with workers(1 if callable(tx) else jobs, scheduler, processes=angled) as mapper:
        totals = mapper(_run_batch, ((case, batch) for *_, case in cases for batch in range(case.batches)))
        return [
            replace(row, **{} if sent else links[name])
            for name, snr_db, cells, case in cases
            for row in _rows(name, snr_db, cells, case, *summarise(islice(totals, case.batches), case.runs))
        ]


def symbols_of(profile: Profile, sent: OwnSymbols | None) -> dict[str, Constellation]:
    """The profile's constellations. A user's grid has none, and the sizes of its cells tune the filters."""
    if not sent:
        return profiles.constellations_of(profile)
    cells = sent.frame(np.random.default_rng(0)).ravel()
    return {"own grid": Constellation.of(cells[cells != 0][:: len(cells) // 60_000 + 1])}


def _link(name: str, constellation: Constellation, snr: float | None) -> dict[str, Any]:
    if name == GAUSSIAN:
        return {"mutual_information_bits": snr and math.log2(1 + snr)}
    return {
        "entropy_bits": constellation.entropy_bits,
        "bit_error_rate": snr and bit_error_rate(constellation, snr),
        "mutual_information_bits": snr and mutual_information(constellation, snr),
    }


def _run_batch(job: tuple[Experiment | AngleExperiment, int]) -> Array:
    return job[0].run_batch(job[1])


def _pilots_alone(profile: Profile) -> Profile:
    """The frame that its pilots make by themselves. They are QPSK, as strong as the payload."""
    pilots = profiles.pilot_cells(profile)
    spacing = profiles.numerology_of(profile).spacing_hz * profile.pilot_comb
    shape: dict[str, Any] = {"symbols": int(pilots.any(1).sum()), "subcarriers": int(pilots.any(0).sum())}
    shape |= {"guard": profile.guard // profile.pilot_comb, "empty_dc": profile.empty_dc // profile.pilot_comb}
    return replace(profile, **shape, spacing_hz=spacing, bandwidth_hz=None, sample_rate_hz=None, constellation="qpsk")


def _angle_experiment(
    profile: Profile, grid: Grid, constellation: Constellation, scene: Scatterers, seed: int
) -> AngleExperiment:
    if not scene.is_target.any() or len(
        set(zip(scene.range_m, scene.angle_deg, scene.elevation_deg, scene.velocity_mps, strict=True))
    ) < len(scene.snr):
        raise UsageError("the table needs targets, all at different places: change --targets or --angles")
    if grid.has_speeds and (
        profile.symbols < 3 or profile.symbols * profile.subcarriers * grid.channels * len(scene.snr) > 1 << 22
    ):
        raise UsageError(
            "a table of speeds needs 3 symbols, and at most 4 million cells times targets: change --symbols"
        )
    return AngleExperiment(
        constellation,
        profiles.numerology_of(profile),
        grid,
        profile.roi_m,
        scene,
        profile.runs,
        seed,
    )


def _rows(
    name: str, snr_db: float, cells: str, case: Experiment | AngleExperiment, errors: Array, spreads: Array
) -> Iterator[Performance]:
    if isinstance(case, AngleExperiment):
        (error, *others) = errors.tolist()
        (bound, *bounds) = case.bounds().tolist()
        figures = error, bound, error / bound, 1.0, float(spreads[0]) * error / bound
        more: dict[str, Any] = {}
        for (axis, unit), own, least in zip(_FURTHER_AXES, others, bounds, strict=True):
            more |= {f"{axis}_rmse_{unit}": own, f"{axis}_crb_{unit}": least} if least else {}
        yield Performance(name, snr_db, MOST_ACCURATE, "ml", *figures, case.runs, cells, **more)
        return
    bin_m = Grid.of(spacing_hz=case.spacing_hz).unambiguous_m / len(case.occupied)
    bound = math.sqrt(case.bounds().mean())
    for chain, error, spread in zip(case.chains, errors.tolist(), spreads.tolist(), strict=True):
        ratio = error / bound
        metres = (error * bin_m, bound * bin_m)
        yield Performance(name, snr_db, *chain, *metres, ratio, case.theory(*chain), spread * ratio, case.runs, cells)
