"""From a pipe's bytes to samples. Bytes that are no samples, such as a line of a log, shift all that follow them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from isacrange.core.arrays import Array
from isacrange.formats.iq.interleaved import as_samples

Piece = tuple[int, bytes, float]
"""The number of its first byte, its bytes, and when they arrived."""
Chunk = tuple[int, Array, float]
"""The number of its first sample, its samples, and when they arrived."""

ABSURD = 1e12
_KEPT_PERIODS = 4
_SURE = 0.5  # samples whose I and Q are paired wrongly match the frame by a quarter at most
_CLEARLY_BETTER = 1.5


def are_absurd(samples: Array) -> bool:
    return not abs(samples[..., None].view(np.float32)).max(initial=0) < ABSURD


class Alignment:
    """Keeps the latest bytes, so that they can be read again from another byte on."""

    def __init__(self, rails: np.dtype, channels: int, frame_samples: int) -> None:
        self._rails = rails
        self._channels = channels
        self._period = frame_samples
        self._width = 2 * channels * rails.itemsize
        self.frame_bytes = self._width * frame_samples
        self._kept: deque[Piece] = deque()
        self._skew = 0
        """Sample k begins at the byte k·width + skew."""
        self._next = 0
        """The first sample that has not been given out."""

    def chunks(self, pieces: Iterable[Piece]) -> Iterator[Chunk]:
        for offset, data, arrived in pieces:
            self._keep((offset, data, arrived))
            for _ in range(2 + len(data) // self.frame_bytes):  # each `realign` steps back
                first = max(self._next, -((self._skew - self._kept[0][0]) // self._width))
                self._next = (offset + len(data) - self._skew) // self._width
                if self._next > first:
                    yield first, self._samples(first, self._next - first, self._skew), arrived

    def realign(self, first: int, match: Callable[[Array], float]) -> bool:
        """Whether the period from this sample on matches the frame better from another byte. It then comes again."""
        offset, data, _ = self._kept[-1]
        first = min(first, (offset + len(data)) // self._width - self._period - 1)
        if first * self._width < self._kept[0][0]:
            return False

        def matching(skew: int) -> float:
            period = self._samples(first, self._period, skew)
            return 0.0 if are_absurd(period) else match(period)

        present = matching(self._skew)
        if present > _SURE:
            return False
        best, skew = max((matching(skew), skew) for skew in range(self._width) if skew != self._skew)
        if best <= _CLEARLY_BETTER * present:
            return False
        self._skew = skew
        self._next = first
        return True

    def _keep(self, piece: Piece) -> None:
        offset = piece[0]
        if self._kept and offset != self._kept[-1][0] + len(self._kept[-1][1]):
            self._kept.clear()
        self._kept.append(piece)
        while len(self._kept) > 1 and offset - self._kept[1][0] > _KEPT_PERIODS * self.frame_bytes:
            self._kept.popleft()

    def _samples(self, first: int, count: int, skew: int) -> Array:
        start = first * self._width + skew
        stop = start + count * self._width
        parts = []
        for offset, data, _ in reversed(self._kept):
            parts.append(memoryview(data)[max(start - offset, 0) : max(stop - offset, 0)])
            if offset <= start:
                break
        values = np.frombuffer(b"".join(reversed(parts)), self._rails)
        samples = as_samples(values.reshape(count, self._channels, 2))
        return samples if self._channels > 1 else samples[0]
