"""One frame while the channel estimator works on it: received = still + movers + ISI + ICI + residual."""

from dataclasses import dataclass, field

import numpy as np

from isacrange.channel.payload import Payload
from isacrange.channel.timing import Timing
from isacrange.core.arrays import Array, as_rows, divide, power

DOPPLER, DELAY, WALK = range(3)
_PRECISION = 1e-12  # of single-precision symbols, as a share of their power, with room for the sums' own rounding
_RESOLVED = 1e-4  # a mix of ports with less than this share of the power was not sent


@dataclass(frozen=True)
class Movers:
    """Points with a gain of their own for each antenna and port, so that nothing need be known of the array.

    At the time t and the frequency u, each centred and of about unit extent, a point at (doppler, delay, walk) is
    gain·exp(j2π(doppler·t − delay·u + walk·t·u)). The walk is free, since many simulators leave it out.
    """

    parameters: Array = field(default_factory=lambda: np.zeros((0, 3)))
    gains: Array = field(default_factory=lambda: np.zeros((0, 1, 1), complex))
    """Shape (movers, antennas, ports)."""

    def __len__(self) -> int:
        return len(self.parameters)


class FrameModel:
    def __init__(self, payload: Payload, rx: Array, timing: Timing) -> None:
        """`rx` has shape (antennas, symbols, N), and is never written to."""
        self.payload, self.timing = payload, timing
        self.received = np.require(rx, np.complex64, ["C", "W"])
        self.weights = payload.even
        """The inverse of each cell's noise. One row serves all symbols."""
        self.movers = Movers()
        self.drift_bins = 0.0
        """What a wandering phase leaves unsure of every speed."""
        self.given_up = 0
        """The degrees of freedom that cancelling tones took from each subcarrier."""
        windows = timing.windows[payload.filled]
        self.extent = float(np.sqrt(12) * windows.std()) or 1.0
        """The unit of `times`, in windows."""
        self.times = (timing.windows - windows.mean()) / self.extent
        self.reweigh(self.weights)
        self.middle = float(self.in_tones @ np.arange(payload.n) / self.in_tones.sum())
        self.frequencies = (np.arange(payload.n) - self.middle) / payload.n
        self.still = np.zeros((len(rx), payload.ports, payload.n), np.complex64)
        """What stands still, as a free gain on each subcarrier."""
        self.residual, self.cells = np.empty_like(self.received), np.empty_like(payload.energy)
        """`cells` is the residual's power, as a mean over the antennas. Whatever changes the residual ends by renewing
        it.
        """
        self.refit_still(self.received)
        self.least_level = _PRECISION * float(power(self.still).sum(1).mean(0) @ self.in_tones) / payload.cells + 1e-35

    def reweigh(self, weights: Array, in_tones: Array | None = None) -> None:
        """Take these weights, or a new payload. `in_tones` is each subcarrier's Σ w·|x|², if that is known."""
        payload, self.weights = self.payload, weights
        if in_tones is None:
            in_tones = payload.energy_in_tones if len(weights) == 1 else np.einsum("ln,ln->n", payload.energy, weights)
        self.in_tones = in_tones.astype(float)
        self._in_time: Array | None = None
        self.gram = self.in_tones[:, None, None]
        """Σ w·conj(x)·xᵀ on each subcarrier, shape (N, ports, ports)."""
        self.inverse = divide(1.0, self.gram)
        if payload.ports > 1:
            self.gram = self.matched(payload.symbols, payload.sent)[:, :, 0].T.astype(complex)
            self.inverse = np.linalg.pinv(self.gram, _RESOLVED, hermitian=True)

    @property
    def in_time(self) -> Array:
        """Each symbol's Σ w·|x|²."""
        if self._in_time is None:
            self._in_time = np.einsum("ln,ln->l", self.payload.energy, self.weights).astype(float)
        return self._in_time

    def matched(self, block: int | Array, values: Array | None = None) -> Array:
        """Σ w·conj(x)·residual, or of other `values`, shape (antennas, ports, blocks, N). `block` may be a taper."""
        from isacrange.channel.kernel import matched

        values, payload = self.residual if values is None else values, self.payload
        taper = np.ones(block, np.float32) if isinstance(block, int) else block.astype(np.float32)
        found = np.zeros((len(values), payload.ports, -(-payload.symbols // len(taper)), payload.n), np.complex64)
        matched(as_rows(payload.sent), as_rows(values), self.weights, taper, as_rows(found))
        return found

    def refit_still(self, given: Array | None = None) -> None:
        """Move whatever stands still from the residual to the still channel, by least squares on each subcarrier."""
        sums = self.matched(self.payload.symbols, given)[:, :, 0]
        self.add_still(np.einsum("npq,aqn->apn", self.inverse, sums), given)

    def add_still(self, change: Array, given: Array | None = None) -> None:
        self.still += (change := np.ascontiguousarray(change, np.complex64))
        self.subtract(self.payload.sent, change, given)

    def subtract(self, sent: Array, channel: Array, given: Array | None = None) -> None:
        """Take the echo of these symbols in a still channel from the residual, or make the residual from `given` that
        way.
        """
        from isacrange.channel.kernel import less_still

        given = self.residual if given is None else given
        scratch = np.zeros((3, 2 * self.payload.n), np.float32)
        less_still(as_rows(sent), as_rows(channel), as_rows(given), as_rows(self.residual), self.cells, scratch)

    def tones_of(self, parameters: Array) -> tuple[Array, Array]:
        """For each mover and symbol: its value on the first subcarrier, and its radians for each further one."""
        slopes = np.outer(parameters[:, WALK], self.times) - parameters[:, [DELAY]]
        turns = np.outer(parameters[:, DOPPLER], self.times) + slopes * self.frequencies[0]
        return np.exp(2j * np.pi * turns), 2 * np.pi / self.payload.n * slopes

    def add_movers(
        self, movers: Movers, out: Array, sent: Array | None = None, symbols: Array | slice = slice(None)
    ) -> Array:
        """Add their echoes of the payload to `out`; or of other values, `sent` in place of some `symbols`."""
        from isacrange.channel.exponentials import scratch_for
        from isacrange.channel.kernel import add_movers

        if len(movers):
            sent = self.payload.sent if sent is None else sent
            tones = (np.ascontiguousarray(each[:, symbols]) for each in self.tones_of(movers.parameters))
            scratch = scratch_for(self.payload.n, np.float32)
            add_movers(as_rows(sent), *tones, np.ascontiguousarray(movers.gains), *scratch, as_rows(out))
        return out

    def replace_movers(self, movers: Movers) -> None:
        old = self.movers
        self.add_movers(
            Movers(np.r_[old.parameters, movers.parameters], np.r_[old.gains, -movers.gains]), self.residual
        )
        self.movers = movers
        self.refit_still()

    def channel_at(self, antenna: int, symbols: Array) -> Array:
        """That of the still scene and the movers, shape (ports, symbols or 1, N)."""
        channel = self.still[antenna, :, None]
        for first, rate, gain in zip(*self.tones_of(self.movers.parameters), self.movers.gains, strict=False):
            tones = first[symbols, None] * np.exp(1j * np.outer(rate[symbols], np.arange(self.payload.n)))
            channel = channel + gain[antenna, :, None, None] * tones
        return channel

    def weights_at(self, symbols: Array) -> Array:
        return self.weights[symbols % len(self.weights)] * self.payload.used[symbols]

    def level(self) -> float:
        """The mean power of the residual, under the weights."""
        energy = np.vecdot(self.cells, self.weights)
        return max(float(energy.sum(dtype=float)) / self.payload.cells, self.least_level)

    @property
    def port_gram(self) -> Array:
        """Σ w·conj(x)·xᵀ over the whole frame, with a mean of 1 on its diagonal."""
        return self.gram.sum(0) / self.in_tones.sum()

    @property
    def loudest(self) -> int:
        """The antenna with the strongest echoes."""
        return int((power(self.still).mean((1, 2)) + power(self.movers.gains).sum((0, 2))).argmax())
