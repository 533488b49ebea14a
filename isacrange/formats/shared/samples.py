"""Importing IQ samples, given what was transmitted."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange.arrays import Array, power
from isacrange.errors import IsacError, UsageError
from isacrange.formats.base import Imported, Request, Rows
from isacrange.formats.shared import variables as arrays
from isacrange.formats.shared.symbols import check_order, format_of, laid_out
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage.header import Quality
from isacrange.storage.recording import open_recording
from isacrange.waveform.numerology import Numerology

TYPE_OF_SUFFIX = {
    **dict.fromkeys((".cfile", ".cf32", ".fc32"), "cf32_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "ci16_le"),
    ".cs8": "ci8",
    ".cu8": "cu8",
}


@dataclass(frozen=True)
class Samples:
    count: int
    read: Callable[[int, int], Array]
    """From a first sample, so many, as complex64."""
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None


def _open(path: Path, sample_type: str | None) -> Samples:
    opener = format_of(path).samples
    if not opener:
        raise UsageError(f"{path} holds neither symbols nor IQ samples: give what was transmitted")
    return opener(path, sample_type)


def from_samples(request: Request) -> Imported:
    request.only(o.TX, o.TX_NAME, o.AXES, o.ORDER, o.SAMPLE_TYPE, o.SHARED_CLOCK)
    path, profile = request.path, request.profile
    samples = _open(path, request[o.SAMPLE_TYPE])
    if not profile or not (request[o.TX] or profile.known_symbols):
        raise UsageError(
            f"{path} holds {samples.count:,} IQ samples, and ranging needs what was transmitted too: "
            "give its waveform or symbols with --tx, and its OFDM layout with --profile"
        )
    numerology = profiles.numerology_of(profile)
    if samples.sample_rate_hz and abs(samples.sample_rate_hz / numerology.sample_rate_hz - 1) > 1e-4:
        raise IsacError(
            f"{path} was sampled at {samples.sample_rate_hz:g} S/s, and the profile's waveform at "
            f"{numerology.sample_rate_hz:g}: set sample_rate_hz in the profile"
        )
    tx = _transmitted(request, profile, numerology)
    attrs = {"carrier_hz": samples.carrier_hz, "reference": "leakage"}
    return attrs, _bursts(path, samples, tx, numerology, request[o.SHARED_CLOCK])


def _transmitted(request: Request, profile: Profile, numerology: Numerology) -> Array:
    """One frame of symbols: from the profile, from symbols in a file, or demodulated from a waveform."""
    from isacrange.waveform.ofdm import demodulate

    shape, path = (numerology.symbols, numerology.subcarriers), Path(request[o.TX] or "the profile's known_symbols")
    if not request[o.TX]:
        tx = np.array([profile.known_symbols] * numerology.symbols)
    elif path.suffix.lower() in (".h5", ".hdf5"):
        tx = request.stack.enter_context(open_recording(path)).frame(0)[0]
    elif load := format_of(path).variables:
        variable = arrays.pick(path, request.stack.enter_context(load(path)), "tx", request[o.TX_NAME], alone=True)
        if max(variable.shape) == np.prod(variable.shape) == numerology.frame_samples != numerology.subcarriers:
            tx = np.ravel(variable[...])
        else:
            symbols = laid_out(path, variable, request[o.AXES], request[o.ORDER], dict(enumerate((1, *shape))))
            check_order(symbols, request[o.ORDER])
            tx = symbols.frame(0)
    else:
        waveform = _open(path, request[o.SAMPLE_TYPE] if path.suffix.lower() not in TYPE_OF_SUFFIX else None)
        if waveform.count < numerology.frame_samples:
            raise IsacError(
                f"{path} has {waveform.count} samples, and a frame takes {numerology.frame_samples}: check the profile"
            )
        tx = waveform.read(0, numerology.frame_samples)
    if not np.isfinite(tx).all() or not tx.any():
        raise IsacError(f"{path} holds NaN or only zeros: give what was transmitted")
    if tx.ndim == 1:
        tx = demodulate(tx, 0, numerology, advance=0) * numerology.occupied
        tx[power(tx) < 1e-4 * power(tx).mean()] = 0  # rounding noise on empty subcarriers
    if tx.shape != shape:
        raise IsacError(f"{path} gives a frame of shape {tx.shape}, and the profile has {shape}: make them agree")
    return tx.astype(np.complex64)


def _bursts(path: Path, samples: Samples, tx: Array, numerology: Numerology, shared_clock: bool) -> Rows:
    from isacrange.waveform.bursts import find_bursts

    def read(first: int, length: int) -> Array:
        stretch = samples.read(first, length)
        if not abs(stretch.view(np.float32)).max() < 1e12:
            raise IsacError(f"{path} holds NaN or absurd values from sample {first} on: check --sample-type")
        return stretch

    count = 0
    for count, (lock, offset_hz) in enumerate(
        find_bursts(read, samples.count, tx, numerology, shared_clock=shared_clock), 1
    ):
        yield {
            "rx": lock.rx,
            "tx": tx if count == 1 else None,
            "frame_time_s": (lock.start + numerology.frame_samples / 2) / numerology.sample_rate_hz,
            "quality": np.uint8(Quality.BROKEN * (not lock.whole)),
            "start_sample": lock.start,
            "carrier_offset_hz": offset_hz,
        }
    if not count:
        raise IsacError(f"the transmitted frame does not occur in {path}: check --tx, --profile and --sample-type")
