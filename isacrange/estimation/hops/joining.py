"""One least-squares fit of every hop's gain, phase and delay to all the overlaps.

Its errors add up along the band, and would blur the strongest echo over its neighbours. They are known as a few
modes, which `sharpening` fits together with the echoes, and which then enter the error bars.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array, centred, divide, power, steering
from isacrange.core.channel import Channel, Joining, side_by_side
from isacrange.core.instruments import INSTRUMENTS
from isacrange.estimation.earliest import first_path
from isacrange.estimation.hops.links import link, misfit
from isacrange.estimation.hops.sharpening import sharpened

_NEIGHBOURS = 4  # each hop is compared with this many above it
_PRECISION = 1e-12  # of single-precision samples: overlaps that agree this well are copies, and not two measurements
_MOST_MODES = 150
_KEPT_MODES = 12
_UNSEEN = 10.0  # an echo 4 m from the leakage shows a tenth of its change in an overlap; gain and delay take the rest
_DETECTION = 12.0  # noise variances; about the threshold of an estimate


class Disjoint(Exception):
    """Nothing ties hop `below` to hop `above`. `overlap` says that they do share subcarriers."""

    def __init__(self, below: int, above: int, overlap: bool) -> None:
        self.below = below
        self.above = above
        self.overlap = overlap


@dataclass(frozen=True)
class Joined:
    channel: Channel
    """With the earliest strong path at zero delay."""
    lost: list[int]
    floor: float
    """The level, against the whole channel, of the ghosts that the hops' disagreement could raise; 0 if they agree."""
    alike: bool
    """Whether all overlaps disagree in the same way, as a radio's own response makes them."""


def join(hops: Sequence[Channel], starts: Array, *, in_phase: bool = True) -> Joined:
    """Hops of one block each, whose first subcarriers are at the ascending `starts`.

    Antennas that are `in_phase` on every hop are all turned as the first one is. Others are joined one by one.
    """
    if hops[0].antennas > 1 and not in_phase:
        each = [join([hop.of_antenna(antenna) for hop in hops], starts) for antenna in range(hops[0].antennas)]
        return replace(max(each, key=lambda one: one.floor), channel=side_by_side([one.channel for one in each]))
    band = _Band([hop.of_antenna(0) for hop in hops], starts)
    raw = band.h.copy()
    band.chain()
    band.weigh()
    errors = band.fit()
    excess, floor, alike = band.disagreement()
    (channel, weights) = band.average()
    plain = band.average()[0]
    if band.copies:
        weights = (weights > 0).astype(float)
        errors = errors[:0]
    turn = steering(-first_path(channel, weights)[0], len(channel))
    channel = channel * turn
    if floor:
        errors = errors * np.sqrt(excess * (len(band.kept) if alike else 1))
    elif len(errors):
        channel, errors = sharpened(channel, weights, errors)
    # Hops that are copies were cut from one sweep, and have its analyser's spurs.
    least = max(floor / _DETECTION, INSTRUMENTS["analyser"].spurs * band.copies)
    joining = Joining(errors[:_KEPT_MODES], least * float(weights @ power(channel)))
    freedom = float(sum(hops[hop].freedom for hop in band.kept))
    freedom += (np.count_nonzero(band.p[band.kept]) - np.count_nonzero(weights)) * bool(freedom)
    b = (channel * weights)[None]
    p = weights[None]
    if hops[0].antennas > 1:
        turned = divide(np.array([divide(hop.b, hop.p)[:, 0] for hop in hops]) * band.h[:, None], raw[:, None])
        b = np.array([b * divide(band.average(each)[0], plain) for each in turned.swapaxes(0, 1)])
    sums = Channel.of_one_moment(b, p, freedom=freedom).changed(joining=joining)
    return Joined(sums, sorted(set(range(len(hops))) - set(band.kept)), floor, alike)


class _Band:
    """The hops' channels, brought into line step by step. `p` ends up as the inverse variance of each cell."""

    def __init__(self, hops: Sequence[Channel], starts: Array) -> None:
        self.starts = starts
        self.p = np.array([hop.p[0] for hop in hops], float)
        self.h = divide(np.array([hop.b[0] for hop in hops], complex), self.p)
        self.n = self.p.shape[1]
        self.copies = False
        weight = self.p.sum(1) / np.maximum(np.count_nonzero(self.p, axis=1), 1)
        self.p = divide(self.p, weight[:, None])
        self._noise = divide(np.array([hop.rss_variance for hop in hops]), weight)
        self.kept: list[int] = []
        self._pairs: list[tuple[int, int]] = []

    def _overlap(self, low: int, high: int) -> tuple[slice, slice, Array]:
        """The shared subcarriers in each of two hops, and the inverse variance of their difference."""
        shift = min(self.starts[high] - self.starts[low], self.n)
        ours = slice(shift, self.n)
        theirs = slice(0, self.n - shift)
        return ours, theirs, divide(self.p[low, ours] * self.p[high, theirs], self.p[low, ours] + self.p[high, theirs])

    def _overlaps(self, low: int, high: int) -> bool:
        return bool(np.count_nonzero(self._overlap(low, high)[2]) >= limits.FEWEST_SUBCARRIERS)

    def _link(self, low: int, high: int) -> Array | None:
        """What the higher hop is to be divided by, if the two agree."""
        ours, theirs, weights = self._overlap(low, high)
        if not self._overlaps(low, high) or not (found := link(self.h[low, ours], self.h[high, theirs], weights)).sound:
            return None
        return np.exp(found.gain + 1j * found.slope * (np.arange(self.n) - (len(weights) - 1) / 2))

    def chain(self) -> None:
        """Line each hop up with the nearest sound one below it. A hop that agrees with no neighbour is lost."""
        count = len(self.h)
        near = [(low, high) for high in range(count) for low in range(max(high - _NEIGHBOURS, 0), high)]
        self._pairs = [pair for pair in near if self._link(*pair) is not None]
        touching = {hop for pair in near if self._overlaps(*pair) for hop in pair}
        sound = {hop for pair in self._pairs for hop in pair}
        self.kept = [hop for hop in range(count) if hop in sound or hop not in touching or not sound]
        for below, hop in zip([-1, *self.kept], self.kept, strict=False):
            if below < 0:
                factor = np.full(self.n, np.sqrt(power(self.h[hop]).mean()) or 1.0)
            elif lower := [low for low, high in self._pairs if high == hop]:
                factor = np.asarray(self._link(lower[-1], hop))
            else:
                raise Disjoint(below, hop, self._overlaps(below, hop))
            self.h[hop] /= factor
            self._noise[hop] /= abs(factor[0]) ** 2

    def _misfits(self) -> tuple[Array, Array]:
        found = []
        for low, high in self._pairs:
            ours, theirs, weights = self._overlap(low, high)
            first = self.h[low, ours] * np.sqrt(weights)
            second = self.h[high, theirs] * np.sqrt(weights)
            found.append(misfit(second - first, second + first))
        return np.array([white for white, _ in found]), np.array([smooth for _, smooth in found])

    def weigh(self) -> None:
        """The overlaps show the noise, also where repeated symbols do not: a calibration's, or distortion."""
        noise = self._noise if self._noise[self.kept].all() else np.ones(len(self.h))
        if self._pairs:
            white = self._misfits()[0] / noise[np.array(self._pairs)].mean(axis=1)
            usual = float(np.median(white))
            least = np.full(len(noise), np.inf)
            np.minimum.at(least, np.array(self._pairs), white[:, None])
            noise = noise * np.where(least > 3 * usual, 2 * least - usual, usual)
            self.copies = np.median(noise[self.kept]) < _PRECISION * power(self.h[self.kept]).mean()
        self.p /= np.maximum(noise, _PRECISION * power(self.h).mean(axis=1))[:, None] + 1e-300

    def _total(self, values: Array) -> Array:
        total = np.zeros(self.starts[-1] + self.n, values.dtype)
        for hop in self.kept:
            total[self.starts[hop] :][: self.n] += values[hop]
        return total

    def average(self, channels: Array | None = None) -> tuple[Array, Array]:
        weights = self._total(self.p)
        return divide(self._total(self.p * (self.h if channels is None else channels)), weights), weights

    def fit(self) -> Array:
        """Returns the modes of the remaining relative error, at one standard deviation, the largest first."""
        from scipy import linalg, sparse

        channel, weights = self.average()
        if len(self.kept) < 2 or self.copies:
            return np.zeros((0, len(channel)), complex)
        kept = self.kept
        terms = np.array([np.ones(self.n), 1j * np.ones(self.n), 1j * centred(self.n)])
        cells = self.starts[kept, None] + np.arange(self.n)
        strength = self.p[kept] * power(channel[cells])
        # A change of one hop's terms moves the average by that hop's share of the weight.
        values = terms * divide(self.p[kept], weights[cells])[:, None]
        rows = np.arange(values.size + 1, step=self.n)
        moves = sparse.csr_array((values.ravel(), cells.repeat(3, 0).ravel(), rows), (3 * len(kept), len(channel)))
        shared = (moves.conj().multiply(weights * power(channel)) @ moves.T).toarray().real
        own = linalg.block_diag(*(((terms.conj() * each) @ terms.T).real for each in strength))
        share, vectors = linalg.eigh(shared, own)
        # The last three change all hops alike, which nothing can see.
        unseen = np.maximum(1 - share[-4::-1], 1e-15)
        vectors = vectors[:, -4::-1]
        for _ in range(3):
            pull = (self.p[kept] * channel[cells].conj() * (self.h[kept] - channel[cells])) @ terms.conj().T
            self.h[kept] *= np.exp(-(vectors @ (vectors.T @ pull.real.ravel() / unseen)).reshape(-1, 3) @ terms)
            channel = self.average()[0]
        modes = vectors / np.sqrt(2 * unseen)
        return (moves.T @ modes[:, : min(np.count_nonzero(unseen < 0.8), _MOST_MODES)]).T

    def disagreement(self) -> tuple[float, float, bool]:
        """The smooth misfit over the noise's, the floor that it calls for, and whether it is alike in all overlaps."""
        if not self._pairs or self.copies:
            return 1.0, 0.0, False
        white, smooth = self._misfits()
        count = np.count_nonzero(smooth)
        energy = power(smooth).sum(axis=1)
        excess = float((energy / np.maximum(white, 1)).sum() / count)
        if excess < 2 + 6 / count**0.5:
            return 1.0, 0.0, False
        sizes = np.array(
            [self._overlap(*pair)[2] @ power(self.h[pair[0], self._overlap(*pair)[0]]) for pair in self._pairs]
        )
        nearest = np.diff(self._pairs)[:, 0] == 1
        pattern = (smooth / np.sqrt(sizes)[:, None])[nearest]
        alike = len(pattern) > 2 and power(pattern.mean(axis=0)).sum() > 0.7 * power(pattern).sum(axis=1).mean()
        return _UNSEEN * excess, _UNSEEN * float(np.mean(energy / sizes)), bool(alike)
