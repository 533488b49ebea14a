"""Finding packets by their training fields, and demodulating them. Many packets are handled at a time."""

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, divide, power
from isacrange.waveform.clocks import ramp
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.wifi.signal_field import read_signal

NUMEROLOGY = Numerology(53, 312.5e3, 64, 16, 1, empty_dc=1, advance_samples=6)
PILOTS = 26 + np.array([-21, -7, 7, 21])
DATA = np.setdiff1d(np.flatnonzero(NUMEROLOGY.occupied), PILOTS)
HEAD_SYMBOLS = 3
"""Two of training, and the SIGNAL field."""
HEAD_SAMPLES = 600
"""What `find_packets` needs on each side of a packet's start."""
PACKET = np.dtype([("start", int), ("offset", float), ("rate", int), ("symbols", int)])
"""The first training symbol's sample, the carrier offset in cycles a sample, Mb/s, and the number of data symbols."""

_SEARCH = 208  # samples after the short training field's end, in which the long one must start


def symbols_of(samples: Array, packets: Array, count: int) -> Array:
    """The first `count` symbols of each packet, of shape (packets, count, 53), and 0 past the end of the samples."""
    first = packets["start"][:, None] + 80 * np.arange(count) - 16 - NUMEROLOGY.advance_samples
    early = NUMEROLOGY.advance_samples + 16 * (np.arange(count) == 0)  # the training symbols share one long prefix
    inside, offset = first + 64 <= len(samples), packets["offset"][:, None]
    windows = np.lib.stride_tricks.sliding_window_view(samples, 64)[first * inside]
    windows *= np.exp(-2j * np.pi * offset * np.arange(64)).astype(np.complex64)[:, None]
    rx = fft.fft(windows, norm="ortho", overwrite_x=True)[..., NUMEROLOGY.offsets] * ramp(early, NUMEROLOGY)
    return np.ascontiguousarray(rx * (np.exp(-2j * np.pi * offset * first) * inside).astype(np.complex64)[..., None])


def find_packets(samples: Array, training: Array) -> Array:
    """Every packet, as `PACKET`. Each is found by its own preamble, however closely it follows another."""
    ends, coarse = _short_fields(samples)
    inside = (ends >= 32) & (ends + _SEARCH + 256 <= len(samples))
    ends, coarse = ends[inside], coarse[inside]
    windows = samples[ends[:, None] + np.arange(_SEARCH + 128)]
    windows = windows * np.exp(-2j * np.pi * coarse[:, None] * np.arange(_SEARCH + 128)).astype(np.complex64)
    symbol = fft.ifft(np.fft.ifftshift(np.pad(training, (6, 5))), norm="ortho").astype(np.complex64)
    match = power(fft.ifft(fft.fft(windows, 384) * fft.fft(symbol, 384).conj())) / 52
    both = np.minimum(match[:, :_SEARCH], match[:, 64 : _SEARCH + 64])
    place = both.argmax(axis=1)
    one, two = np.take_along_axis(windows, place[:, None] + np.arange(128), 1).reshape(-1, 2, 64).swapaxes(0, 1)
    repeat, energy = np.vecdot(one, two), np.maximum(power(one).sum(1), power(two).sum(1))
    # The two symbols are alike, and one path holds a sixth of their energy. Other data gives under a tenth.
    real = (abs(repeat) > energy / 2) & (both.max(axis=1, initial=0) > energy / 6)
    packets = np.zeros(len(ends), PACKET)
    packets["start"], packets["offset"] = ends + place, coarse + np.angle(repeat) / (2 * np.pi * 64)
    packets = np.sort(packets[real], order="start")
    packets = packets[np.diff(packets["start"], prepend=-1000) > 200]
    rx = symbols_of(samples, packets, HEAD_SYMBOLS)
    field = rx[:, 2] * (training * (rx[:, 0] + rx[:, 1])).conj()
    field = field[:, DATA] * (field[:, PILOTS] @ np.array([1, 1, 1, -1], np.float32)).conj()[:, None]
    soft = divide(field.real, abs(field).max(axis=1, keepdims=True, initial=0))
    packets["rate"], packets["symbols"] = read_signal(soft.astype(np.float32))
    return packets


def _short_fields(samples: Array) -> tuple[Array, Array]:
    """Where each stretch that repeats every 16 samples ends, and its carrier offset."""
    blocks = samples[: len(samples) // 16 * 16].reshape(-1, 16)
    repeats = np.convolve(np.vecdot(blocks[:-1], blocks[1:]), np.ones(6), "valid")
    energy = np.convolve(np.vecdot(blocks, blocks).real, np.ones(6), "valid")
    alike = abs(repeats) > np.maximum(energy[:-1], energy[1:]) / 2
    ends = np.flatnonzero(alike[:-1] & ~alike[1:])
    return 16 * ends, np.angle(repeats[np.maximum(ends - 3, 0)]) / (2 * np.pi * 16)
