"""Measured frequency responses: Touchstone, and CSV from network analysers or channel-state tools."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.errors import IsacError, UsageError, unknown
from isacrange.files.text import read_text
from isacrange.formats.delimited import Table

_ROLES = {
    "frequency": ("f", "freq", "frequency", "frequencies", "stimulus"),
    "subcarrier": ("subcarrier", "tone", "sc"),
    "frame": ("frame", "packet", "sweep"),
    "real": ("re", "real", "i"),
    "imag": ("im", "imag", "imaginary", "q"),
    "db": ("db", "logmag"),
    "magnitude": ("mag", "magnitude", "abs", "amplitude", "lin"),
    "degrees": ("deg", "degree", "degrees", "°"),
    "radians": ("rad", "radian", "radians"),
    "phase": ("phase", "ang", "angle"),
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


@dataclass(frozen=True)
class Sweep:
    """Parallel arrays, one entry for each measured point."""

    frequency_hz: Array
    response: Array
    frame: Array
    parameter: str | None = None


def read_touchstone(path: Path, parameter: str | None) -> Sweep:
    """One scattering parameter: S21 unless told, or S11 for a one-port."""
    from skrf.io.touchstone import Touchstone

    lines = [line.strip() for line in read_text(path).split("\n")]
    start = next(
        (index for index, line in enumerate(lines) if re.match(r"\[|#\s*([kmg]?hz|[syzgh]\b|$)", line, re.I)), 0
    )
    data = [_plain_numbers(line.split("!")[0]) for line in lines[start:]]
    source = io.StringIO("\n".join(filter(None, data)) + "\n")
    source.name = path.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequency, matrices = Touchstone(source).get_sparameter_arrays()
        ports = matrices.shape[1]
    except Exception as error:  # the parser raises whatever a bad line happens to cause
        raise IsacError(f"{path} is cut off or is not valid Touchstone ({str(error)[:80]}): save it again") from None
    choices = [f"s{row + 1}{column + 1}" for row in range(min(ports, 9)) for column in range(min(ports, 9))]
    name = (parameter or ("s21" if ports > 1 else "s11")).strip().lower()
    if name not in choices:
        raise unknown("parameter", name, choices)
    return Sweep(frequency, matrices[:, int(name[1]) - 1, int(name[2]) - 1], np.zeros(len(frequency)), name.upper())


def _plain_numbers(line: str) -> str:
    """Instruments in some locales write decimal commas, or semicolons between the numbers."""
    if not re.match(r"[\d+.#-]", line):
        return line.strip()
    return line.replace(";", " ").replace(",", " " if "." in line else ".").strip()


def from_table(
    path: Path, table: Table, parameter: str | None, spacing_hz: float | None, carrier_hz: float | None
) -> Sweep:
    """A table of frequency (or subcarrier number) with real and imaginary parts, or with magnitude and phase."""
    if not table.names and table.values.shape[1] == 3:
        raise IsacError(
            f"{path} has no heading, so its columns are ambiguous: add a first line such as freq_hz,real,imag"
        )
    columns, words, parameter = _columns(path, table, parameter)
    if "frequency" in columns:
        unit = next((_HERTZ[word] for word in words if word in _HERTZ), None)
        if unit is None and abs(columns["frequency"]).max() < 1e5:
            raise IsacError(
                f"{path} gives no unit for its small frequencies: head the column freq_hz, freq_mhz or freq_ghz"
            )
        frequency = columns["frequency"] * (unit or 1.0)
    elif "subcarrier" in columns and spacing_hz:
        frequency = (carrier_hz or 0.0) + columns["subcarrier"] * spacing_hz
    elif "subcarrier" in columns:
        raise UsageError(f"{path} numbers its subcarriers: give their spacing with --spacing")
    else:
        raise IsacError(f"{path} has no frequency column among {table.names}: head it freq_hz")
    return Sweep(frequency, _response(path, columns, table), columns.get("frame", np.zeros(len(frequency))), parameter)


def _columns(path: Path, table: Table, parameter: str | None) -> tuple[dict[str, Array], list[str], str | None]:
    """Columns by role, the words that head the frequency, and the S-parameter that was picked."""
    traces = sorted({trace for name in table.names for trace in re.findall(r"s\d\d", name)})
    wanted = parameter.strip().lower() if parameter else traces[0] if len(traces) == 1 else None
    if traces and wanted not in traces:
        raise UsageError(f"{path} holds {', '.join(traces).upper()}: choose one with --parameter")
    columns: dict[str, Array] = {}
    frequency_words: list[str] = []
    for name, values in zip(table.names, table.values.T, strict=False):
        if re.search(r"s\d\d", name) and str(wanted) not in name:
            continue
        words = re.findall(r"[kmg]?hz|freq(?:uency|uencies)?|[a-z]+|°", re.sub(r"s\d\d|trc\d+", " ", name))
        role = next((role for role, choices in _ROLES.items() if set(words) & set(choices)), None)
        role = role or ("frequency" if set(words) & set(_HERTZ) else None)
        if role in columns:
            raise IsacError(f"{path} has two columns for {role}: keep one")
        if role:
            columns[role] = values
            frequency_words = words if role == "frequency" else frequency_words
    return columns, frequency_words, wanted.upper() if traces and wanted else None


def _response(path: Path, columns: dict[str, Array], table: Table) -> Array:
    if "real" in columns and "imag" in columns:
        return columns["real"] + 1j * columns["imag"]
    magnitude = 10 ** (np.minimum(columns["db"], 300) / 20) if "db" in columns else columns.get("magnitude")
    if "phase" in columns and magnitude is not None:
        raise IsacError(f"{path} gives no unit for its phase: head the column phase_deg or phase_rad")
    phase = np.radians(columns["degrees"]) if "degrees" in columns else columns.get("radians")
    if magnitude is None or phase is None:
        raise IsacError(
            f"{path} has no complex response among {table.names}: head it real and imag, or db and phase_deg"
        )
    if (magnitude < 0).any():
        raise IsacError(f"{path} has negative magnitudes: if they are in dB, head the column mag_db")
    return magnitude * np.exp(1j * phase)


def on_grid(path: Path, sweep: Sweep, band_hz: tuple[float, float] | None) -> tuple[Array, Array, float, float]:
    """tx and rx of shape (frames, 1, N), the spacing, and the frequency of subcarrier N // 2. Gaps become holes."""
    if not (np.isfinite(sweep.frequency_hz).all() and np.isfinite(sweep.response).all()):
        raise IsacError(f"{path} holds NaN or infinite values: delete those rows")
    low, high = band_hz or (-np.inf, np.inf)
    keep = (sweep.frequency_hz >= low * (1 - 1e-12)) & (sweep.frequency_hz <= high * (1 + 1e-12))
    frequency, distinct = sweep.frequency_hz[keep], np.unique(sweep.frequency_hz[keep])
    if len(distinct) < limits.FEWEST_SUBCARRIERS:
        where = f" within --band {low:g}:{high:g} Hz" if band_hz else ""
        raise IsacError(
            f"{path} has {len(distinct)} frequencies{where}: at least {limits.FEWEST_SUBCARRIERS} are needed"
        )
    gaps = np.diff(distinct)
    steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    spacing = float((distinct[-1] - distinct[0]) / steps.sum())
    position = (frequency - distinct[0]) / spacing
    index = np.round(position).astype(int)
    if abs(position - index).max() > 0.02 or steps.sum() > min(20 * len(distinct), limits.SUBCARRIERS):
        raise IsacError(
            f"{path} is not one evenly spaced sweep of up to {limits.SUBCARRIERS:,} points: use a linear sweep saved "
            "with all digits, or pick an even part with --band"
        )
    frames = np.unique(sweep.frame[keep], return_inverse=True)[1]
    shape = (int(frames.max()) + 1, 1, int(index.max()) + 1)
    if shape[0] * shape[2] > 40 * len(index) or len(np.unique(frames * shape[2] + index)) < len(index):
        raise IsacError(
            f"{path} repeats frequencies, or has nearly empty frames: number its sweeps in a 'frame' column"
        )
    tx, rx = np.zeros(shape, complex), np.zeros(shape, complex)
    tx[frames, 0, index], rx[frames, 0, index] = 1, sweep.response[keep]
    return tx, rx, spacing, float(distinct[0] + shape[2] // 2 * spacing)
