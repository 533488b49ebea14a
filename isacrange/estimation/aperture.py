"""From pairs of antenna and port to the estimator's looks and positions.

Each pair is one antenna of a *virtual array*, at the sum of their places (Li and Stoica, MIMO Radar with Colocated
Antennas, 2007). Whatever shares an echo's place but not its phase is a *look*: another polarisation, a receiver that is
not calibrated, or a port whose place is unknown.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isacrange.core.antennas import Place, by_polarisation, flattened, tilt
from isacrange.core.arrays import Array
from isacrange.core.channel import Channel
from isacrange.core.grid import Grid

_RESOLVED = 0.03  # a mix of ports with less than this share of the strongest one's power counts as not sent
_WHITE = 0.05  # a covariance this near the identity is not worth a pass


class _Layout(NamedTuple):
    """All that an aperture takes from a grid."""

    channels: int
    places_m: tuple[Place, ...]
    coherent: bool
    port_places_m: tuple[Place, ...]
    """Empty where they do not widen the array."""

    @staticmethod
    def of(grid: Grid, channels: int) -> "_Layout":
        coherent = grid.calibrated and grid.carrier_hz is not None
        places_m = tuple(grid.places_m[: channels // grid.ports])
        if coherent and not grid.two_sites:  # a transmitter that stands elsewhere sees the targets from other angles
            return _Layout(channels, places_m, coherent, grid.port_places_m)
        return _Layout(channels, places_m, coherent, ())


@dataclass(frozen=True)
class Aperture:
    looks: int
    places_m: Array
    """Shape (positions, 2): across and up. A line lies across."""
    centre_m: Array
    """The middle of the places, with that of any ports that add none."""
    mixing: Array | None = None
    """Turns the sums' channels into the cube's, whose noise is white. None leaves them as they are."""
    whitening: Array | None = None
    """What that does to the positions of each look, if anything."""
    loudness: float = 1.0
    """The mean power of the noise on the antennas, over that of its quiet directions."""
    slope: float = 0.0
    """For places on one line: the sine of its tilt."""

    @staticmethod
    def of(grid: Grid, sums: Channel, without: tuple[int, ...] = ()) -> "Aperture":
        """`without` are the antennas to leave out."""
        layout = _Layout.of(grid, sums.antennas)
        if sums.covariance is None and sums.port_gram is None and not without:
            return _plain(layout)
        found = Aperture.with_noise(layout, sums.covariance, sums.port_gram, without)
        silent = [not each.any() for each in sums.b.reshape(len(grid.places_m), -1)] if without else [False]
        return replace(found, loudness=found.loudness * (1 - np.mean(silent)))

    @staticmethod
    def with_noise(
        layout: _Layout, covariance: Array | None, port_gram: Array | None, without: tuple[int, ...] = ()
    ) -> "Aperture":
        """`covariance` and `port_gram` are as in `Channel`."""
        places = np.array(layout.places_m)
        loudness = 1.0 if covariance is None else float(covariance.trace().real) / len(covariance)
        kept = np.delete(np.arange(len(places)), without)
        own = None if covariance is None else covariance[np.ix_(kept, kept)]
        antennas = _Side.of(places[kept] if layout.coherent else None, np.eye(len(places))[kept], own)
        ports = _Side.of(None, np.eye(1), None)
        centre = np.zeros(2)
        if port_gram is not None:
            placed = bool(layout.port_places_m)
            powers, mixes = np.linalg.eigh(port_gram)
            sent = powers > _RESOLVED * powers.max()
            if sent.all() and placed:
                inverse = (mixes / powers) @ mixes.conj().T
                ports = _Side.of(np.array(layout.port_places_m), inverse, inverse)
            else:  # the layers that the payload does tell apart
                ports = _Side.of(None, (mixes[:, sent] / np.sqrt(powers[sent])).conj().T, None)
                centre = np.mean(layout.port_places_m, axis=0) if placed else centre
        virtual = (antennas.places[:, None] + ports.places).reshape(-1, 2)
        mixing = np.einsum("lai,kpj->lkapij", antennas.mixing, ports.mixing).reshape(-1, layout.channels)
        whitening = np.kron(antennas.whitening, ports.whitening)
        return Aperture(
            len(mixing) // len(virtual),
            flattened(virtual),
            flattened(virtual + centre).mean(0),
            None if np.array_equal(mixing, np.eye(len(mixing))) else mixing,
            None if np.array_equal(whitening, np.eye(len(whitening))) else whitening,
            loudness,
            tilt(virtual),
        )


@lru_cache(maxsize=4)
def _plain(layout: _Layout) -> Aperture:
    return Aperture.with_noise(layout, None, None)


@dataclass(frozen=True)
class _Side:
    """The antennas, or the ports."""

    places: Array
    mixing: Array
    """Shape (looks, places, channels)."""
    whitening: Array

    @staticmethod
    def of(places: Array | None, mixing: Array, covariance: Array | None) -> "_Side":
        """`mixing` gives the channel of each one, with noise of this `covariance`. Without `places`, each is a look."""
        order = None if places is None else by_polarisation(places)
        if covariance is not None and abs(np.linalg.eigvalsh(covariance) - 1).max() < _WHITE:
            covariance = None
        if places is None or order is None or order.shape[1] == 1:
            mixing = mixing if covariance is None else _inverse_root(covariance) @ mixing
            return _Side(np.zeros((1, 2)) if places is None else places[:1], mixing[:, None], np.eye(1))
        whitening = np.eye(order.shape[1])
        if covariance is not None:  # one neighbour is heard in every polarisation, so each must allow for all of it
            least = np.linalg.eigvalsh(covariance)[0] * whitening
            whitening = _inverse_root(least + sum(covariance[np.ix_(each, each)] - least for each in order))
        return _Side(places[order[0]], whitening @ mixing[order], whitening)


def _inverse_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(values)) @ vectors.conj().T
