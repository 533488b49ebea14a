"""Importing IQ samples, given what was transmitted."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.arrays import Array, power
from isacrange.errors import IsacError, UsageError
from isacrange.files.header import Quality
from isacrange.files.recording import open_recording
from isacrange.formats import arrays, iq
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.stages.importing.options import Options, Rows
from isacrange.stages.importing.symbols import check_order, laid_out
from isacrange.waveform.numerology import Numerology


def from_iq(
    path: Path, options: Options, profile: Profile, *, named: bool, stack: ExitStack
) -> tuple[dict[str, Any], Rows]:
    samples = iq.open_samples(path, options.sample_type)
    if not named or not (options.tx or profile.known_symbols):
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
    tx = _transmitted(options, profile, numerology, stack)
    attrs = {"carrier_hz": samples.carrier_hz, "reference": "leakage"}
    return attrs, _bursts(path, samples, tx, numerology, options.shared_clock)


def _transmitted(options: Options, profile: Profile, numerology: Numerology, stack: ExitStack) -> Array:
    """One frame of symbols: from the profile, from symbols in a file, or demodulated from a waveform."""
    from isacrange.waveform.ofdm import demodulate

    shape, path = (numerology.symbols, numerology.subcarriers), Path(options.tx or "the profile's known_symbols")
    if not options.tx:
        tx = np.array([profile.known_symbols] * numerology.symbols)
    elif path.suffix.lower() in (".h5", ".hdf5"):
        tx = stack.enter_context(open_recording(path)).frame(0)[0]
    elif path.suffix.lower() in arrays.SUFFIXES:
        variable = arrays.pick(
            path, stack.enter_context(arrays.load_variables(path)), "tx", options.tx_name, alone=True
        )
        if max(variable.shape) == np.prod(variable.shape) == numerology.frame_samples != numerology.subcarriers:
            tx = np.ravel(variable[...])
        else:
            symbols = laid_out(path, variable, options.axes, options.order, dict(enumerate((1, *shape))))
            check_order(symbols, options.order)
            tx = symbols.frame(0)
    else:
        waveform = iq.open_samples(path, None if path.suffix.lower() in iq.TYPE_OF_SUFFIX else options.sample_type)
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


def _bursts(path: Path, samples: iq.Samples, tx: Array, numerology: Numerology, shared_clock: bool) -> Rows:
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
