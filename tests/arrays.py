"""Scenes for several antennas and uneven times, in format 3, with none of the package's code."""

from dataclasses import dataclass, field

import h5py
import numpy as np

from tests import truth

KEYS = "range_m", "velocity_mps", "angle_deg"
DEVIATIONS = "range_std_m", "velocity_std_mps", "angle_std_deg"


@dataclass(frozen=True)
class Array:
    targets: tuple
    """Range in the middle of the first frame, speed, angle and SNR of each."""
    halves: tuple = (0, 1, 2, 3)
    """The antennas' positions, in half wavelengths."""
    times_s: np.ndarray = field(default_factory=lambda: np.arange(64) * 1e-4)
    tones: int = 128
    spacing_hz: float = 240e3
    carrier_hz: float = 3.6e9
    scatterers: int = 0
    interval_s: float = 0.0
    """How far the targets move from frame to frame."""

    @property
    def positions_m(self):
        return np.array(self.halves) * truth.LIGHT / self.carrier_hz / 2

    def echo(self, range_m, angle_deg):
        hertz = self.carrier_hz + (np.arange(self.tones) - self.tones // 2) * self.spacing_hz
        path = 2 * np.atleast_1d(range_m) - self.positions_m[:, None] * np.sin(np.radians(angle_deg))
        return np.exp(-2j * np.pi / truth.LIGHT * path[..., None] * hertz)

    def record(self, path="a.h5", frames=1, seed=0, **attrs):
        rng, middle = np.random.default_rng(seed), self.times_s - (self.times_s[0] + self.times_s[-1]) / 2
        far = truth.LIGHT / self.spacing_hz / 5
        still = sum(
            truth.noise(rng, ()) * self.echo(rng.uniform(0, far), rng.uniform(-80, 80)) for _ in range(self.scatterers)
        )
        tx = truth.qam(rng, (frames, len(middle), self.tones), 4)
        rx = truth.noise(rng, (frames, len(self.halves), *tx.shape[1:]))
        for frame in range(frames):
            channel = still
            for range_m, speed, angle, snr_db in self.targets:
                gain = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random() * bool(speed))
                channel = channel + gain * self.echo(range_m + speed * (frame * self.interval_s + middle), angle)
            rx[frame] += tx[frame] * channel
        grid = {"subcarrier_spacing_hz": self.spacing_hz, "carrier_hz": self.carrier_hz, "format_version": 3}
        truth.write(path, tx.astype("c8"), rx.astype("c8"), **grid | attrs)
        with h5py.File(path, "r+") as file:
            file["antenna_position_m"], file["symbol_time_s"] = self.positions_m, self.times_s
            file["frame_time_s"] = np.arange(frames) * (self.interval_s or 1.0)
        return path

    def bounds(self, snr_db, angle_deg):
        """The Cramér-Rao bounds on the speed and the angle of a lone echo."""
        energy = 10 ** (snr_db / 10) * len(self.halves) * len(self.times_s) * self.tones
        metres = truth.LIGHT / (2 * np.pi * self.carrier_hz * np.sqrt(2 * energy))
        return metres / (2 * self.times_s.std()), np.degrees(
            metres / self.positions_m.std() / np.cos(np.radians(angle_deg))
        )
