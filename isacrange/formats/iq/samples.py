"""Importing IQ samples, given what was transmitted."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array, power, steering
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.quantities import series
from isacrange.formats.arrays import variables as arrays
from isacrange.formats.arrays.axes import laid_out
from isacrange.formats.arrays.conventions import check_guards
from isacrange.formats.base import Description, Imported, Request, Rows, Samples
from isacrange.formats.iq.interleaved import TYPE_OF_SUFFIX
from isacrange.formats.wifi import overheard
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage import hdf5
from isacrange.storage.header import Quality
from isacrange.storage.recording import open_recording
from isacrange.waveform.numerology import LAYOUT, Numerology

_TAKEN = (
    o.TX,
    o.TX_NAME,
    o.AXES,
    o.ORDER,
    o.SAMPLE_TYPE,
    o.SHARED_CLOCK,
    o.ANTENNA,
    o.SEGMENT,
    o.DECODE,
    o.SENT_AT,
    o.CPI,
)


def open_segments(request: Request) -> list[Samples]:
    opener = request.format_of(request.path).samples
    if not opener:
        raise UsageError(f"{request.path} holds neither symbols nor IQ samples: give what was transmitted")
    return opener(request)


def describe_samples(request: Request) -> Description:
    stretches = open_segments(request)
    first, carriers = stretches[0], sorted({each.carrier_hz for each in stretches if each.carrier_hz})
    facts = {"samples": sum(each.count for each in stretches), "channels": first.channels, "segments": len(stretches)}
    stated = {"sample_rate_hz": first.sample_rate_hz, "carriers_hz": carriers[:20]}
    flags = ["--profile", "WAVEFORM", "--tx", "SENT", *["--segment", "0"] * (len(carriers) > 1)]
    return facts | {name: value for name, value in stated.items() if value}, flags


def from_samples(request: Request) -> Imported:
    request.only(*_TAKEN, *[o.POSITIONS] * (not request[o.DECODE]))
    stretches = open_segments(request)
    if request[o.SEGMENT] is not None:
        stretches = [stretches[request.index(o.SEGMENT, len(stretches))]]
    return from_stretches(request, stretches)


def from_stretches(request: Request, stretches: list[Samples]) -> Imported:
    if request[o.CPI] is None:
        return _one_frame_each(request, stretches)
    if not (request.profile and request.profile.standard):
        raise UsageError(f"--cpi joins Wi-Fi packets: leave it out, or give {request.path} --profile wifi-11a")
    return overheard.joined(
        request, *_one_frame_each(replace(request, options={**request.options, o.CPI.key: None}), stretches)
    )


def _one_frame_each(request: Request, stretches: list[Samples]) -> Imported:
    path, profile, samples = request.path, request.profile, stretches[0]
    if not profile or not (request[o.TX] or profile.known_symbols or request[o.DECODE]):
        raise UsageError(
            f"{path} holds {sum(each.count for each in stretches):,} IQ samples, and ranging needs what was "
            "transmitted too: give its OFDM layout with --profile, and its payload with --tx or --decode"
        )
    numerology = profiles.numerology_of(profile)
    _check_rate(path, samples, numerology, "give that of the file as --sample-rate")
    carriers = np.unique([each.carrier_hz or 0.0 for each in stretches])
    if np.diff(carriers).max(initial=0) >= numerology.bandwidth_hz:
        raise UsageError(
            f"{path} has {len(stretches)} segments, on carriers from {carriers[0] / 1e6:g} to "
            f"{carriers[-1] / 1e6:g} MHz, too far apart to be joined: choose one with --segment"
        )
    stretches = [replace(each, read=_checked(path, each)) for each in stretches]
    attrs: dict[str, Any] = {"carrier_hz": samples.carrier_hz, "reference": "leakage"}
    attrs |= {name: getattr(numerology, name) for name in LAYOUT}
    if request[o.DECODE] and samples.channels > 1 and request[o.ANTENNA] is None:
        raise UsageError(f"{path} has {samples.channels} channels, and --decode takes one: choose it with --channel")
    antennas = request.antennas(samples.channels, samples.carrier_hz)
    if antennas[hdf5.POSITIONS]:
        attrs |= antennas | {"antennas_calibrated": 0}  # a radio's receivers each have a phase of their own
    attrs["bistatic"] = ((request[o.DECODE] or bool(profile.standard)) and not request[o.SHARED_CLOCK]) or None
    if profile.standard:  # a packet is too short to show a speed, so its frames get no symbol duration
        attrs |= {"standard": profile.standard, "sweep": True, "subcarrier_spacing_hz": numerology.spacing_hz}
    if not request[o.DECODE]:
        tx = transmitted(request, profile, numerology)
        if request[o.SENT_AT] is not None:
            return attrs | {"reference": "sending", "bistatic": None}, _as_sent(request, stretches, tx, numerology)
        return attrs, _bursts(request, stretches, tx, numerology, hops=len(carriers) > 1)
    if request[o.SENT_AT] is not None:
        raise UsageError("--decode follows the direct path, and --sent-at is for a known payload: give one of them")
    if len(carriers) > 1:
        raise UsageError(f"{path} has segments on several carriers: choose one to --decode with --segment")
    return attrs | {"decoded": True}, _decided(request, stretches, profile, numerology)


def _check_rate(path: Path, samples: Samples, numerology: Numerology, cure: str) -> None:
    if samples.sample_rate_hz and abs(samples.sample_rate_hz / numerology.sample_rate_hz - 1) > 1e-4:
        raise IsacError(
            f"{path} was sampled at {samples.sample_rate_hz:g} S/s, and the profile's waveform at "
            f"{numerology.sample_rate_hz:g}: {cure}"
        )


def _decided(request: Request, stretches: list[Samples], profile: Profile, numerology: Numerology) -> Rows:
    from isacrange.formats.iq import decoding
    from isacrange.waveform.overhearing import Decoder

    if profile.standard:
        request.only(o.SAMPLE_TYPE, o.ANTENNA, o.SEGMENT, o.SHARED_CLOCK, o.DECODE, o.DOMAIN, o.RX_NAME)
        if (numerology.fft_size, numerology.subcarriers, len(profile.known_symbols)) != (64, 53, 53):
            raise UsageError(
                f"--decode reads {profile.standard} at 20 MS/s only: resample it, and use wifi-11a as it is"
            )
        return decoding.wifi_rows(request.path, stretches, np.array(profile.known_symbols, np.complex64))
    known = transmitted(request, profile, numerology) if request[o.TX] or profile.known_symbols else None
    if known is None:
        profiles.check_prefix(numerology)
    known = known if known is None or request[o.TX] else known[:1]
    decoder = Decoder(numerology, profiles.likely_constellations(profile))
    return decoding.decided_rows(request.path, stretches, decoder, numerology, known)


def transmitted(request: Request, profile: Profile, numerology: Numerology) -> Array:
    """One frame of symbols: from the profile, from symbols in a file, or demodulated from a waveform.

    With --decode, its first symbols will do.
    """
    from isacrange.waveform.ofdm import demodulate, starts_with_prefixes

    shape, path = (numerology.symbols, numerology.subcarriers), Path(request[o.TX] or "the profile's known_symbols")
    if not (request[o.TX] and request.format_of(path).variables):
        request.only(*(each for each in o.IMPORTING if each not in (o.TX_NAME, o.AXES, o.ORDER)))
    if not request[o.TX]:
        tx = np.array([profile.known_symbols] * numerology.symbols)
    elif hdf5.is_ours(path):
        tx = request.stack.enter_context(open_recording(path)).frame(0)[0]
    elif load := request.format_of(path).variables:
        variable = arrays.pick(path, request.stack.enter_context(load(path)), "tx", request[o.TX_NAME], alone=True)
        if max(variable.shape) == np.prod(variable.shape) == numerology.frame_samples != numerology.subcarriers:
            tx = np.ravel(variable[...])
        else:
            sizes = {0: 1, 2: shape[1]} | ({} if request[o.DECODE] else {1: shape[0]})
            symbols = laid_out(path, variable, request[o.AXES], request[o.ORDER], sizes)
            if request[o.ORDER] is None:
                check_guards(symbols)  # a full band in the wrong order is a frame that the samples do not hold
            tx = symbols.frame(0)
    else:
        raw = request.format_of(path).suffixes == "" and path.suffix.lower() not in TYPE_OF_SUFFIX
        waveform = open_segments(
            replace(request, path=path, options={o.SAMPLE_TYPE.key: request[o.SAMPLE_TYPE] if raw else None})
        )[0]
        if waveform.count < (numerology.symbol_samples if request[o.DECODE] else numerology.frame_samples):
            raise IsacError(
                f"{path} has {waveform.count} samples, and a frame takes {numerology.frame_samples}: check the profile"
            )
        if waveform.channels > 1:
            raise UsageError(f"{path} has {waveform.channels} channels: give --tx the waveform of one transmitter")
        _check_rate(path, waveform, numerology, "write it again for that --sample-rate, or check --profile")
        tx = waveform.read(0, min(waveform.count, numerology.frame_samples))
        if not request[o.DECODE]:
            _check_rest(path, waveform, tx, numerology)
    if not np.isfinite(tx).all() or not tx.any():
        raise IsacError(f"{path} holds NaN or only zeros: give what was transmitted")
    if tx.ndim == 1:
        if not starts_with_prefixes(tx, numerology):
            raise IsacError(
                f"{path} does not start with a symbol of the profile: cut off any preamble, or check --profile"
            )
        tx = (
            demodulate(tx, 0, replace(numerology, symbols=len(tx) // numerology.symbol_samples), advance=0)
            * numerology.occupied
        )
        tx[power(tx) < 1e-4 * power(tx).mean()] = 0  # rounding noise on empty subcarriers
    if tx.shape != shape and not (request[o.DECODE] and len(tx) < shape[0] and tx.shape[1] == shape[1]):
        raise IsacError(f"{path} gives a frame of shape {tx.shape}, and the profile has {shape}: make them agree")
    return tx.astype(np.complex64)


def _check_rest(path: Path, waveform: Samples, frame: Array, numerology: Numerology) -> None:
    """What follows the frame may be silence, that frame again, or further symbols. Else it started too soon."""
    from isacrange.waveform.ofdm import starts_with_prefixes

    rest = waveform.read(len(frame), min(waveform.count - len(frame), len(frame)))
    if not len(rest) or min(power(rest).mean(), power(rest - frame[: len(rest)]).mean()) <= 1e-3 * power(frame).mean():
        return
    whole_symbols = waveform.count % numerology.symbol_samples == 0 and numerology.prefix_samples
    if not (whole_symbols and starts_with_prefixes(frame, numerology)):
        raise IsacError(
            f"{path} has {waveform.count} samples, and the profile's frame {len(frame)}: cut --tx down to the frame, "
            "without any preamble, or set symbols in the profile to what was sent"
        )
    notes.warn(f"{path} holds more symbols than the profile's frame, and the first {numerology.symbols} are used")


def _checked(path: Path, samples: Samples) -> Callable[[int, int], Array]:
    def read(first: int, length: int) -> Array:
        stretch = samples.read(first, length)
        if not abs(stretch[..., None].view(np.float32)).max(initial=0) < 1e12:
            raise IsacError(f"{path} holds NaN or absurd values from sample {first} on: check --sample-type")
        return stretch

    return read


def _bursts(request: Request, stretches: list[Samples], tx: Array, numerology: Numerology, *, hops: bool) -> Rows:
    from isacrange.waveform.bursts import find_bursts

    sent: Array | None = tx
    for samples in stretches:
        for lock, offset_hz in find_bursts(
            samples.read, samples.count, tx, numerology, shared_clock=request[o.SHARED_CLOCK]
        ):
            if sent is not None and not (request.profile and request.profile.standard):
                notes.warn(
                    f"{request.path}: ranges count from the earliest strong path, at sample "
                    f"{lock.start:.1f}, as the direct "
                    "one; if there is no direct path, give the sample at which the frame was sent with --sent-at"
                )
            middle_s = (lock.start + numerology.frame_samples / 2) / numerology.sample_rate_hz
            yield {
                "rx": lock.rx,
                "tx": sent,
                "frame_time_s": samples.start_s + middle_s,
                "frame_carrier_hz": samples.carrier_hz if hops else None,
                "quality": np.uint8(Quality.BROKEN * (not lock.whole)),
                "start_sample": lock.start,
                "carrier_offset_hz": offset_hz,
            }
            sent = None
    if sent is not None:
        raise _absent(request)


def _as_sent(request: Request, stretches: list[Samples], tx: Array, numerology: Numerology) -> Rows:
    """Each frame that is found, demodulated from the moment at which it was sent. One clock sent and received."""
    from isacrange.waveform.bursts import find_bursts
    from isacrange.waveform.ofdm import demodulate

    moments, length = np.array(series(request[o.SENT_AT], "", o.SENT_AT.flag)), numerology.frame_samples
    if len(stretches) > 1 or not len(moments):
        raise UsageError("--sent-at needs a sample, and counts within one segment: choose it with --segment")
    (samples,), sent = stretches, [tx]
    for lock, _ in find_bursts(samples.read, samples.count, tx, numerology, shared_clock=True):
        moment = moments[abs(moments - lock.start).argmin()]
        moment += length * round((lock.start - moment) / length) * (len(moments) == 1 and not sent)
        if not -1 <= lock.start - moment < numerology.symbol_samples:
            raise IsacError(
                f"{request.path}: a frame arrives at sample {lock.start:.1f}, which is not just after {moment:.10g}: "
                "give --sent-at the sample of each frame"
            )
        first, lead = round(moment) - numerology.advance_samples, numerology.advance_samples
        values = samples.read(max(first, 0), min(first + length + lead, samples.count) - max(first, 0))
        rows = np.zeros((*values.shape[:-1], length + lead), np.complex64)
        rows[..., max(-first, 0) :][..., : values.shape[-1]] = values - values.mean(-1, keepdims=True)
        early = steering(
            (round(moment) - moment) * numerology.subcarriers / numerology.fft_size, numerology.subcarriers
        )
        rx = np.array([demodulate(row, lead, numerology) * early for row in np.atleast_2d(rows)], np.complex64)
        time_s = samples.start_s + (moment + length / 2) / numerology.sample_rate_hz
        yield {"rx": rx if rows.ndim > 1 else rx[0], "tx": sent.pop() if sent else None, "frame_time_s": time_s}
    if sent:
        raise _absent(request)


def _absent(request: Request) -> IsacError:
    return IsacError(
        f"the transmitted frame does not occur in {request.path}: check --tx, --order, --profile and --sample-type"
    )
