"""Simulated frames: random payload, point echoes and white noise of unit variance."""

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, complex_noise, power, steering
from isacrange.core.grid import Grid
from isacrange.simulation.channel import PeriodicSignal
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import demodulate, modulate


def random_symbols(rng: np.random.Generator, constellation: Constellation, occupied: Array, *shape: int) -> Array:
    """Symbols of shape (*shape, N), each scaled to a mean power of 1 on its occupied subcarriers."""
    tx = constellation.points.astype(np.complex64).take(constellation.labels(rng, (*shape, len(occupied)), np.uint16))
    if not occupied.all():
        tx[..., ~occupied] = 0
    tx *= np.sqrt(np.float32(occupied.sum()) / power(tx).sum(-1, keepdims=True))
    return tx


def received(
    rng: np.random.Generator,
    tx: Array,
    scene: Scatterers,
    amplitudes: Array,
    numerology: Numerology,
    grid: Grid,
    times_s: Array | None = None,
    *,
    time_domain: bool = False,
) -> Array:
    """Each antenna's symbols with noise, shape (antennas, symbols, N), for `tx` of shape (ports, symbols, N)."""
    assert grid.carrier_hz
    rx = np.empty((len(grid.places_m), *tx.shape[1:]), np.complex64)
    for out, antenna in zip(rx, np.array(grid.places_m), strict=True):
        seen = (
            scene.at_antenna(antenna + port, amplitudes, grid.carrier_hz) for port in grid.port_places_m or [(0, 0)]
        )
        if time_domain:
            samples = complex_noise(rng, (numerology.frame_samples + numerology.advance_samples,))
            for sent, each in zip(tx, seen, strict=True):
                samples += _through_waveform(sent, *each, numerology, grid.carrier_hz)
            out[:] = demodulate(samples, numerology.advance_samples, numerology)
        else:
            echoes = (
                sent * _channel(*each, numerology, grid.carrier_hz, times_s)
                for sent, each in zip(tx, seen, strict=True)
            )
            out[:] = sum(echoes) + complex_noise(rng, out.shape)
    return rx


def still_channels(scene: Scatterers, amplitudes: Array, numerology: Numerology, grid: Grid) -> Array:
    """Each antenna's, shape (antennas, 1, N), for scatterers that stand still."""
    seen = (scene.at_antenna(place, amplitudes, grid.carrier_hz or 0) for place in np.array(grid.places_m))
    n = numerology.subcarriers
    return np.array(
        [[gains @ steering(each.delay_bins(numerology.spacing_hz, n), n)] for each, gains in seen], np.complex64
    )


def _channel(
    scene: Scatterers,
    amplitudes: Array,
    numerology: Numerology,
    carrier_hz: float,
    times_s: Array | None = None,
) -> Array:
    """The channel on each cell, as if the prefix covered every echo. Ranges and phases hold at the frame's middle."""
    n = numerology.subcarriers
    symbols = numerology.symbols
    middle_hz = carrier_hz + numerology.offsets.mean() * numerology.spacing_hz
    times = np.arange(symbols) * numerology.symbol_duration_s if times_s is None else times_s
    times = times - (times[0] + times[-1]) / 2
    channel = np.zeros((symbols if scene.velocity_mps.any() else 1, n), complex)
    for range_m, velocity, amplitude in zip(scene.range_m, scene.velocity_mps, amplitudes, strict=True):
        travel = velocity * times if velocity else np.zeros(1)
        bins = 2 * (range_m + travel) / LIGHT_MPS * numerology.spacing_hz * n
        channel += (amplitude * np.exp(-4j * np.pi * middle_hz * travel / LIGHT_MPS))[:, None] * steering(bins, n)
    return channel


def _through_waveform(
    tx: Array, scene: Scatterers, amplitudes: Array, numerology: Numerology, carrier_hz: float
) -> Array:
    """The echoes' samples, in which late or fast ones spill as they really do."""
    signal = PeriodicSignal(modulate(tx, numerology), numerology.sample_rate_hz)
    lead = numerology.advance_samples
    count = numerology.frame_samples + numerology.advance_samples
    samples = np.zeros(count, np.complex64)
    for range_m, velocity, amplitude in zip(scene.range_m, scene.velocity_mps, amplitudes, strict=True):
        path = signal.through(amplitude * signal.delay(2 * range_m / LIGHT_MPS))
        samples += signal.stretch(path, -lead, count, -2 * velocity * carrier_hz / LIGHT_MPS)
    return samples
