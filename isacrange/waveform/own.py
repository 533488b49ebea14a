"""A user's own symbols, in the place of a constellation's random ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.core.errors import UsageError

_DRAWS, _DRAWN_CELLS = 400, 1 << 22


@dataclass(frozen=True, eq=False)
class OwnSymbols:
    """A grid, or a function that draws one from a generator. They are sent at the powers that they have."""

    given: Array | Callable[[np.random.Generator], Any]
    shape: tuple[int, int]

    def frame(self, rng: np.random.Generator) -> Array:
        try:
            values = np.array(self.given(rng) if callable(self.given) else self.given, np.complex64, ndmin=2)
        except (TypeError, ValueError) as error:
            raise UsageError(
                f"the grid to send must be a grid of numbers, or a function of a generator that gives one ({error})"
            ) from None
        if values.shape not in (self.shape, (1, self.shape[1])):
            raise UsageError(
                f"the grid to send has shape {values.shape}, and the profile's frame has {self.shape[0]} symbols of "
                f"{self.shape[1]} subcarriers: give that shape, or set symbols and subcarriers to match"
            )
        if not (np.isfinite(values).all() and 1e-15 < abs(values).max() < 1e15):
            raise UsageError(
                "the grid to send holds NaN, infinite values or only zeros: give finite symbols of about unit power"
            )
        if np.count_nonzero(values.any(axis=0)) < 8:
            raise UsageError("the grid to send fills fewer than 8 subcarriers: check its axes")
        return np.array(np.broadcast_to(values, self.shape))

    def frames(self, rng: np.random.Generator, count: int) -> Array:
        return np.array([self.frame(rng) for _ in range(count)])

    @cached_property
    def powers(self) -> Array:
        """The mean |x|² of each cell."""
        count = max(min(_DRAWS, _DRAWN_CELLS // (self.shape[0] * self.shape[1])), 8) if callable(self.given) else 1
        rng = np.random.default_rng(0)
        return np.asarray(sum(power(self.frame(rng)).astype(float) for _ in range(count))) / count
