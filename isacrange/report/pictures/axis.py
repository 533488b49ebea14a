"""The edges and the levels of an image."""

import numpy as np

from isacrange.core.arrays import Array, decibels
from isacrange.core.image import Image


def edges(places: Array) -> tuple[float, float]:
    """The outer edges of cells that have these middles."""
    half = (places[-1] - places[0]) / (2 * len(places) - 2) if len(places) > 1 else 0.5
    return float(places[0] - half), float(places[-1] + half)


def levels(image: Array, deepest_db: float) -> tuple[Array, float]:
    """Powers in dB under their peak, and the level to draw as black, which is just over the noise."""
    level = decibels(image) - decibels(image.max())
    return level, float(np.clip(np.percentile(level, 40) + 3, -deepest_db, -20))


def of_movers(title: str, image: Image) -> str:
    return f"{title}, what moves" if image.only_movers else title
