"""From the false-alarm probability, `pfa`, to the one threshold."""

import math
from functools import lru_cache


@lru_cache(maxsize=256)
def threshold_for(pfa: float, *bins: float, looks: int = 1, freedom: float = math.inf) -> float:
    """The energy, in noise variances, that noise's highest peak passes with chance `pfa`.

    The search is continuous, over so many `bins` along each axis, and adds the energies of so many `looks`. The chance
    is the expected number of peaks of a χ² field (Adler and Taylor, 2007). The noise variance is known with `freedom`
    degrees, which costs what a cell-averaging CFAR loses.
    """
    expected = -math.log1p(-pfa)
    threshold = 10.0 + looks
    for _ in range(30):
        tries = math.prod(1 + size * math.sqrt(math.pi * threshold / 3) for size in bins)
        tail = sum(math.exp(k * math.log(threshold) - math.lgamma(k + 1)) for k in range(looks))
        threshold = max(math.log(tries * tail / expected), 0.1)
    return threshold if math.isinf(freedom) else freedom * math.expm1(min(threshold / freedom, 50))
