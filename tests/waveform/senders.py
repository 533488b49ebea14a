"""IQ samples of other people's transmitters, made from the standards' definitions with none of the package's code."""

import numpy as np

from tests import truth

_TRAINING = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
TRAINING = np.array([{"+": 1, "-": -1, "0": 0}[sign] for sign in _TRAINING], complex)
_SHORT = dict(zip((*range(-24, 0, 4), *range(4, 25, 4)), (1, -1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1), strict=True))
_PILOTS = np.array([-21, -7, 7, 21]) + 26
_DATA = np.setdiff1d(np.arange(53), [26, *_PILOTS])
RATES = {6: "1101", 9: "1111", 12: "0101", 18: "0111", 24: "1001", 36: "1011", 48: "0001", 54: "0011"}


def symbols_in_time(cells, size, prefix):
    grid = np.zeros((len(cells), size), complex)
    grid[:, np.arange(cells.shape[1]) - cells.shape[1] // 2] = cells
    return np.fft.ifft(grid, norm="ortho")[:, np.r_[size - prefix : size, 0:size]].ravel()


def points(rng, shape, count):
    if count == 2:
        return rng.choice([-1.0, 1.0], shape) + 0j
    side = round(count**0.5)
    return ((2 * rng.integers(side, size=(*shape, 2)) - side + 1) @ [1, 1j]) / np.sqrt(2 * (count - 1) / 3)


def _signal_field(rate, octets):
    bits = [*map(int, RATES[rate]), 0, *(octets >> bit & 1 for bit in range(12))]
    bits = [*bits, sum(bits) % 2, *[0] * 6]
    coded = np.transpose([np.convolve(bits, taps)[:24] % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])])
    return 2.0 * coded.reshape(3, 16).T.ravel() - 1


def wifi_packet(rng, rate, octets):
    """An 802.11a packet's samples, and the points of its SIGNAL and data symbols."""
    count = -(-(22 + 8 * octets) // (4 * rate))
    cells, register = np.zeros((1 + count, 53), complex), [1] * 7
    cells[0, _DATA] = _signal_field(rate, octets)
    cells[1:, _DATA] = points(rng, (count, 48), 2 if rate < 12 else 4 if rate < 24 else 16 if rate < 48 else 64)
    for row in cells:
        register = [register[3] ^ register[6], *register[:6]]
        row[_PILOTS] = (1 - 2 * register[0]) * np.array([1, 1, 1, -1])
    short = np.array([[_SHORT.get(tone, 0) for tone in range(-26, 27)]]) * (13 / 6) ** 0.5 * (1 + 1j)
    first, second = (symbols_in_time(each, 64, 0) for each in (short, TRAINING[None]))
    return np.r_[np.tile(first, 3)[:160], second[32:], second, second, symbols_in_time(cells, 64, 16)], cells


def received(rng, samples, snr_db, *, echoes=(), rate_hz=20e6, offset_hz=0.0):
    """With echoes, which are pairs of a bistatic range and a level in dB, a carrier offset, and noise."""
    samples = np.pad(samples, 500)
    frequency, delay_s = np.fft.fftfreq(len(samples), 1 / rate_hz), rng.random() / rate_hz
    channel = sum(
        10 ** (level_db / 20) * np.exp(2j * np.pi * (rng.random() - frequency * (delay_s + 2 * range_m / truth.LIGHT)))
        for range_m, level_db in ((0, 0), *echoes)
    )
    turn = np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(samples)))
    heard = np.fft.ifft(np.fft.fft(samples) * channel) * turn
    return (heard + 10 ** (-snr_db / 20) * truth.noise(rng, len(samples))).astype(np.complex64)
