"""The table of errors against the Cramér-Rao bound."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError, spelt, unknown
from isacrange.core.grid import spacing_warning
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded, items
from isacrange.core.result import MATRIX_PENCIL, ML
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import check_notch, notch_bins
from isacrange.filters.roi_mmf import balanced_regularisation
from isacrange.formats.own_symbols import own_symbols
from isacrange.jobs.batch.workers import workers
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.scatterers import Numbers, grid_with, scatterers_of, warn_outside
from isacrange.simulation.experiment import Experiment, means_of, rms_errors
from isacrange.simulation.link import bit_error_rate, mutual_information
from isacrange.simulation.place_errors import PlaceErrors
from isacrange.simulation.range_errors import ESTIMATORS, NO_FILTER, OwnEstimator, OwnFilter, RangeErrors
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


class _Case(NamedTuple):
    name: str
    snr_db: float
    cells: str
    experiment: Experiment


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
    own_filters = dict(own_filters or {})
    own_estimators = dict(own_estimators or {})
    seed = o.SEED.checked(seed)
    sent = own_symbols(tx, profile, settings)
    pairings = _pairings(filters, estimators, list(own_filters)) + tuple((NO_FILTER, name) for name in own_estimators)
    link_snr = None
    if link_snr_db is not None:
        link_snr = 10 ** (bounded(link_snr_db, "dB", spelt("link_snr_db", "--link-snr"), -50, 100) / 10)
    if sent and (link_snr or port_positions_m is not None):
        raise UsageError("--tx is one port's grid, and no constellation: leave out --link-snr and --port-positions")
    if not profile.snr_db:
        raise UsageError("--snr is empty: give a value such as 10")
    moves = velocities_mps is not None
    of_places = moves or grid_with(profile, panel, port_positions_m).channels > 1
    if of_places and (filters is not None or estimators is not None or own_filters or own_estimators):
        raise UsageError(
            "with --positions or --velocities the table is that of `estimate`: leave out --filter and --method"
        )
    frames = {"all": profile}
    if profile.pilot_symbols and not (sent or moves):
        frames["pilots"] = _pilots_alone(profile)

    cases = []
    for cells, waveform in frames.items():
        grid = grid_with(waveform, panel, port_positions_m)
        for (name, constellation), snr_db in product(symbols_of(waveform, sent).items(), waveform.snr_db):
            experiment = Experiment(
                constellation=constellation,
                numerology=profiles.numerology_of(waveform),
                grid=grid if moves else grid.changed(symbol_duration_s=None),
                roi_m=waveform.roi_m,
                scene=scatterers_of(
                    waveform, snr_db, levels_db, leakage_db, velocities_mps, angles_deg, elevations_deg, grid
                ),
                runs=waveform.runs,
                seed=seed,
                measure=PlaceErrors(),
                sent=sent,
            )
            if of_places:
                _check_places(experiment)
            else:
                compared = pairings if cells == "all" else ((MOST_ACCURATE, "ml"),)
                tuned = _filter_settings(experiment, waveform, compared)
                experiment = replace(experiment, measure=RangeErrors(tuned, compared, own_filters, own_estimators))
            cases.append(_Case(name, snr_db, cells, experiment))
    warn_outside(profile)
    notes.warn(spacing_warning(grid))

    constellations = {} if sent else {case.name: case.experiment.constellation for case in cases}
    links = {name: _link(name, constellation, link_snr) for name, constellation in constellations.items()}
    rows = []
    with workers(1 if callable(tx) else jobs, scheduler, processes=of_places) as mapper:
        for case, means in zip(cases, means_of([case.experiment for case in cases], mapper), strict=True):
            rows += [replace(row, **links.get(case.name, {})) for row in _rows(case, means)]
    return rows


def _pairings(
    filters: str | Sequence[str] | None, estimators: str | Sequence[str] | None, own_names: Sequence[str]
) -> tuple[tuple[str, str], ...]:
    """Each filter with each estimator. By default that is the pencil, and ml beside the most accurate filter."""
    clashes = set(own_names) & {*FILTERS, NO_FILTER}
    if clashes:
        raise UsageError(f"{clashes.pop()!r} is a built-in filter: give yours another name")
    names = [*(FILTERS if filters is None else map(filter_name, items(filters))), *own_names]
    methods = ["pencil"] if estimators is None else [str(method).lower() for method in items(estimators)]
    methods = ["pencil" if method == MATRIX_PENCIL else method for method in methods]
    for method in methods or [""]:
        if method not in ESTIMATORS:
            raise unknown("method", method, (MATRIX_PENCIL, ML, "bare-pencil"))
    if not names:
        raise unknown("filter", "", FILTERS)
    pairings = list(product(names, methods))
    if estimators is None and MOST_ACCURATE in names:
        pairings.insert(pairings.index((MOST_ACCURATE, "pencil")) + 1, (MOST_ACCURATE, ML))
    return tuple(dict.fromkeys(pairings))


def _filter_settings(experiment: Experiment, profile: Profile, pairings: Sequence[tuple[str, str]]) -> FilterSettings:
    """It refuses a scene that the pencil cannot be told."""
    scene = experiment.scene
    n = len(experiment.occupied)
    notch = notch_bins(experiment.grid.fraction(profile.roi_m[1]), n)
    if any(name == "roi-mmf" for name, _ in pairings):
        check_notch(notch, n)
    delays = np.sort(experiment.delays)
    if not scene.is_target.any() or np.diff(delays).min(initial=1) < 1e-3 or 4 * len(delays) > n:
        raise UsageError(f"the table needs 1 to {n // 4} echoes, all at different ranges: change --targets")
    if max(notch, delays[-1]) > 1024:
        raise UsageError("the table's pencil reads at most 1024 bins: bring --roi and --targets in")
    regularisation = profile.regularisation
    if regularisation is None:
        others_snr = scene.snr.sum() - scene.snr[scene.is_target].mean()
        regularisation = balanced_regularisation(n, notch, float(np.var(experiment.constellation.powers)), others_snr)
    return FilterSettings(notch, regularisation, float(scene.snr.sum()))


def _check_places(experiment: Experiment) -> None:
    scene = experiment.scene
    places = set(zip(scene.range_m, scene.angle_deg, scene.elevation_deg, scene.velocity_mps, strict=True))
    if not scene.is_target.any() or len(places) < len(scene.snr):
        raise UsageError("the table needs targets, all at different places: change --targets or --angles")
    numerology = experiment.numerology
    cells = numerology.symbols * numerology.subcarriers * experiment.grid.channels
    if experiment.grid.has_speeds and (numerology.symbols < 3 or cells * len(scene.snr) > 1 << 22):
        raise UsageError(
            "a table of speeds needs 3 symbols, and at most 4 million cells times targets: change --symbols"
        )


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


def _pilots_alone(profile: Profile) -> Profile:
    """The frame that its pilots make by themselves. They are QPSK, as strong as the payload."""
    pilots = profiles.pilot_cells(profile)
    spacing = profiles.numerology_of(profile).spacing_hz * profile.pilot_comb
    shape: dict[str, Any] = {"symbols": int(pilots.any(1).sum()), "subcarriers": int(pilots.any(0).sum())}
    shape |= {"guard": profile.guard // profile.pilot_comb, "empty_dc": profile.empty_dc // profile.pilot_comb}
    return replace(profile, **shape, spacing_hz=spacing, bandwidth_hz=None, sample_rate_hz=None, constellation="qpsk")


def _rows(case: _Case, means: Array) -> Iterator[Performance]:
    experiment = case.experiment
    measure = experiment.measure
    errors, sampling_errors = (values.tolist() for values in rms_errors(means, experiment.runs))

    def row(pairing: tuple[str, str], index: int, bound: float, unit_m: float, theory: float | None) -> Performance:
        return Performance(
            constellation=case.name,
            snr_db=case.snr_db,
            filter=pairing[0],
            estimator=pairing[1],
            rmse_m=errors[index] * unit_m,
            crb_m=bound * unit_m,
            efficiency=errors[index] / bound,
            efficiency_theory=theory,
            efficiency_std=sampling_errors[index] * errors[index] / bound,
            runs=experiment.runs,
            cells=case.cells,
        )

    if isinstance(measure, RangeErrors):
        bin_m = experiment.grid.unambiguous_m / len(experiment.occupied)
        bound = math.sqrt(measure.bounds(experiment).mean())
        for index, pairing in enumerate(measure.pairings):
            yield row(pairing, index, bound, bin_m, measure.theory(experiment, *pairing))
        return
    bounds = PlaceErrors().bounds(experiment).tolist()
    further: dict[str, Any] = {}
    for (axis, unit), error, bound in zip(_FURTHER_AXES, errors[1:], bounds[1:], strict=True):
        if bound:
            further[f"{axis}_rmse_{unit}"] = error
            further[f"{axis}_crb_{unit}"] = bound
    yield replace(row((MOST_ACCURATE, ML), 0, bounds[0], 1.0, 1.0), **further)
