"""Profiles: the waveform, the radio's settings and the simulated scene, from TOML, with flags on top."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError, spelt
from isacrange.core.grid import Grid, check_carrier
from isacrange.core.quantities import items, positions, quantity, whole
from isacrange.settings import options as o
from isacrange.settings import tables
from isacrange.settings.points import read_constellation
from isacrange.settings.tables import integer, number, text
from isacrange.waveform import constellations, nr
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.numerology import Numerology

SIMULATION_DEFAULT = "paper-sim"
CAPTURE_DEFAULT = "pluto"
OF_THE_RADIO = ("uri", "tx_gain_db", "rx_gain_db", "min_leakage_db")
OF_A_SIMULATION = ("targets_m", "snr_db", "runs", "regularisation")
_OVERSAMPLING = 1.25  # keeps the band inside the flat part of the AD9363's digital filter


def _numbers(unit: str) -> tables.Reader:
    return lambda value, name: tuple(quantity(item, unit, name) for item in items(value))


READERS: dict[str, tables.Reader] = {
    **{option.key: option.read for option in o.IN_PROFILES},
    "base": text,
    "description": text,
    "prefix_s": number("s", 0, 1),
    "advance_s": number("s", 0, 1),
    "empty_dc": integer(0, limits.SUBCARRIERS),
    "guard": integer(0, limits.SUBCARRIERS),
    "apsk16_radii": _numbers(""),
    "apsk32_radii": _numbers(""),
    "known_symbols": _numbers(""),
    "standard": tables.one_of("standard", ("802.11a",)),
    "numerology": o.NUMEROLOGY.read,
    "pilot_symbols": lambda value, name: tuple(sorted({whole(item, name, 0, 13) for item in items(value)})),
    "pilot_comb": integer(1, 12),
}


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Checked settings; get one from `load_profile`. docs/settings.md explains each."""

    subcarriers: int
    symbols: int
    prefix_s: float
    carrier_hz: float
    roi_m: tuple[float, float]
    bandwidth_hz: float | None = None
    spacing_hz: float | None = None
    sample_rate_hz: float | None = None
    advance_s: float | None = None
    description: str = ""
    empty_dc: int = 0
    guard: int = 0
    constellation: str | Constellation = o.CONSTELLATION.default
    apsk16_radii: tuple[float, ...] = (1, 2.85)  # DVB-S2's, for code rate 3/4
    apsk32_radii: tuple[float, ...] = (1, 2.84, 5.27)
    known_symbols: tuple[float, ...] = ()
    regularisation: float | None = o.LAMBDA.default
    frames: int = 1
    targets_m: tuple[float, ...] = ()
    snr_db: tuple[float, ...] = (o.SNR.default,)
    runs: int = o.RUNS.default
    uri: str = "ip:192.168.2.1"
    tx_gain_db: float = o.TX_GAIN.default
    rx_gain_db: float | None = None
    min_leakage_db: float = o.MIN_LEAKAGE.default
    standard: str | None = None
    positions_m: tuple[float, ...] = ()
    numerology: int | None = None
    pilot_symbols: tuple[int, ...] = ()
    pilot_comb: int = 1
    carrier_stated: bool = True
    """False where `carrier_hz` is only a default. Our radio tunes to it, but it says nothing of other people's data."""


def _layered(profile: Profile, values: dict[str, Any]) -> Profile:
    if "spacing_hz" in values and "bandwidth_hz" in values:
        raise UsageError("give bandwidth_hz or spacing_hz, not both")
    if "spacing_hz" in values or "bandwidth_hz" in values:
        values = {"spacing_hz": None, "bandwidth_hz": None, **values}
    if "carrier_hz" in values:
        profile = replace(profile, carrier_stated=True)
    return replace(profile, **values)


def load_profile(profile: "str | Path | Profile" = SIMULATION_DEFAULT, **settings: Any) -> Profile:
    """A built-in profile or a TOML file, with `settings` on top. They take a profile's keys; None is ignored.

    >>> load_profile("paper-lab", carrier_hz="2.45GHz", roi_m="50m:200m").carrier_hz
    2450000000.0
    """
    return resolve(profile, SIMULATION_DEFAULT, settings)


def resolve(profile: str | Path | Profile | None, default: str, settings: dict[str, Any]) -> Profile:
    """As `load_profile`. A user's file starts from its `base`, or else from `default`."""
    if not isinstance(profile, Profile):
        profile = _from_file(profile, default)
    given = tables.checked({key: value for key, value in settings.items() if value is not None}, READERS)
    if "base" in given:
        raise UsageError("base belongs in a profile file: name the profile itself here")
    profile = _layered(profile, given)
    limits.check_shape(1, profile.symbols, profile.subcarriers)
    if profile.subcarriers - 2 * profile.guard - profile.empty_dc < limits.FEWEST_SUBCARRIERS:
        raise UsageError(f"guard and empty_dc leave fewer than {limits.FEWEST_SUBCARRIERS} subcarriers: reduce them")
    return profile


def _from_file(name: str | Path | None, default: str) -> Profile:
    if not name:
        return replace(_from_file(default, default), carrier_stated=False)
    path = tables.locate(name, tables.BUILT_IN, "profile")
    values = stated(path)
    base = values.pop("base", None)
    if base is None and path.parent == tables.BUILT_IN:
        return Profile(**values, carrier_stated="standard" not in values)  # a standard has many channels
    if base is not None and base.lower() not in tables.names_in(tables.BUILT_IN):
        raise UsageError(f"{path}: base must name a built-in profile (see `isacrange profiles`), not {base!r}")
    return _layered(_from_file(base, default), values)


def for_another_radio(profile: str | Path | Profile | None, settings: dict[str, Any]) -> Profile:
    """As `resolve`. A sample rate that comes without a bandwidth or a spacing makes the waveform suit it."""
    rate_hz = settings.get("sample_rate_hz")
    if rate_hz is None or any(settings.get(key) is not None for key in ("bandwidth_hz", "spacing_hz")):
        return resolve(profile, CAPTURE_DEFAULT, settings)
    usual = resolve(profile, CAPTURE_DEFAULT, settings | {"sample_rate_hz": None})
    return at_sample_rate(usual, o.SAMPLE_RATE.read(rate_hz, spelt("sample_rate_hz", o.SAMPLE_RATE.flag)))


def at_sample_rate(profile: Profile, rate_hz: float) -> Profile:
    """At a lower rate, the same samples last longer. At a higher one a symbol gets more, so the band never widens."""
    from scipy.fft import next_fast_len

    usual = numerology_of(profile)
    size = rate_hz / usual.spacing_hz
    if profile.standard or (size >= usual.fft_size and math.isclose(size, round(size))):
        return replace(profile, sample_rate_hz=rate_hz)
    spacing_hz = rate_hz / (usual.fft_size if size < usual.fft_size else next_fast_len(math.ceil(size)))
    longer = usual.spacing_hz / spacing_hz
    return replace(
        profile,
        sample_rate_hz=rate_hz,
        spacing_hz=spacing_hz,
        bandwidth_hz=None,
        prefix_s=longer * usual.prefix_samples / usual.sample_rate_hz,
        advance_s=longer * usual.advance_samples / usual.sample_rate_hz,
    )


def refuse_unused(settings: dict[str, Any], job: str, *keys: str) -> None:
    """A profile serves many jobs, but a setting that is given for one must count in it."""
    for key in keys:
        if settings.get(key) is not None:
            raise UsageError(f"{spelt(key)} does not apply to {job}: leave it out")


def stated(name: str | Path) -> dict[str, Any]:
    """Only what this profile's own file says."""
    path = tables.locate(name, tables.BUILT_IN, "profile")
    values = tables.checked(tables.read_table(path), READERS, str(path))
    if isinstance(values.get("constellation"), str) and (path.parent / values["constellation"]).is_file():
        values["constellation"] = str(path.parent / values["constellation"])
    return values


def numerology_of(profile: Profile) -> Numerology:
    spacing = profile.spacing_hz or (profile.bandwidth_hz or 0) / profile.subcarriers
    size = (profile.sample_rate_hz or 0) / spacing or 2 * math.ceil(profile.subcarriers * _OVERSAMPLING / 2)
    if abs(size - round(size)) > 1e-6 or not profile.subcarriers <= round(size) <= 16 * profile.subcarriers:
        raise UsageError(
            f"the sample rate is {size:g} subcarrier spacings: set sample_rate_hz to a whole multiple of "
            f"{spacing:g} Hz, 1 to 16 times the bandwidth"
        )
    rate = round(size) * spacing
    prefix = round(profile.prefix_s * rate)
    advance = prefix // 8 if profile.advance_s is None else round(profile.advance_s * rate)
    if max(prefix, advance) > size:
        raise UsageError(f"the prefix and the advance must be shorter than the symbol's {1e6 / spacing:g} us")
    check_carrier(profile.carrier_hz, spacing * profile.subcarriers)
    return Numerology(
        profile.subcarriers, spacing, round(size), prefix, profile.symbols, profile.empty_dc, profile.guard, advance
    )


def grid_of(profile: Profile) -> Grid:
    numerology = numerology_of(profile)
    places = profile.positions_m and positions(profile.positions_m, o.POSITIONS.flag, profile.carrier_hz)
    return Grid.of(
        spacing_hz=numerology.spacing_hz,
        carrier_hz=profile.carrier_hz,
        symbol_duration_s=numerology.symbol_duration_s,
        across_m=places,
    )


def pilot_cells(profile: Profile) -> Array:
    """Which cells of a frame carry pilots, shape (symbols, N)."""
    symbols = np.isin(np.arange(profile.symbols) % nr.SLOT_SYMBOLS, profile.pilot_symbols)
    if not symbols.any():
        raise UsageError("this profile's frames have no pilots: set pilot_symbols, as nr-100mhz does")
    return symbols[:, None] & (np.arange(profile.subcarriers) % profile.pilot_comb == 0)


def constellations_of(profile: Profile) -> dict[str, Constellation]:
    """Each constellation that the profile lists: names, ranges such as 16qam:256qam, or files."""
    listed = profile.constellation
    if isinstance(listed, Constellation):
        return {"own": listed}
    if Path(listed).is_file():
        entries = [listed]
    else:
        entries = list(constellations.NAMES) if listed.lower() == "all" else items(listed)
    found = {}
    for entry in entries or [listed]:
        if Path(entry).is_file() or re.search(r"[./\\]", entry):
            found[entry] = read_constellation(Path(entry))
        elif entry.lower() in (constellations.GAUSSIAN, "gauss"):
            found[constellations.GAUSSIAN] = Constellation(constellations.gaussian())
        else:
            ends = sorted(constellations.NAMES.index(constellations.canonical_name(end)) for end in entry.split(":"))
            for name in constellations.NAMES[ends[0] : ends[-1] + 1]:
                found[name] = Constellation(_built_in(name, profile))
    return found


def one_constellation(profile: Profile) -> tuple[str, Constellation]:
    """The profile's constellation and its name, where a list makes no sense."""
    found = constellations_of(profile)
    if len(found) > 1:
        raise UsageError(f"a recording has one constellation, not {len(found)}: pick one with --const")
    return found.popitem()


def likely_constellations(profile: Profile) -> dict[str, Array]:
    """The points of the profile's constellation, and then of the other built-in ones from the smallest up."""
    name, own = one_constellation(profile)
    if name == constellations.GAUSSIAN:
        raise UsageError("Gaussian symbols cannot be decided: leave out --decode, or choose another --const")
    others = {key: _built_in(key, profile) for key in constellations.NAMES if key != name}
    return {name: own.points} | dict(sorted(others.items(), key=lambda each: len(each[1])))


def check_prefix(numerology: Numerology) -> None:
    """Refuse a waveform whose symbols a listener could not find."""
    if numerology.prefix_samples < 4:
        raise UsageError(
            "another radio's symbols are found by their cyclic prefix: set a longer prefix_s in the profile"
        )


def _built_in(name: str, profile: Profile) -> Array:
    if name in constellations.APSK_RINGS:
        radii = profile.apsk16_radii if name == "16apsk" else profile.apsk32_radii
        return constellations.apsk(constellations.APSK_RINGS[name], radii)
    if name in constellations.PSK_ORDERS:
        return constellations.psk(constellations.PSK_ORDERS[name])
    return constellations.qam(constellations.QAM_ORDERS[name])
