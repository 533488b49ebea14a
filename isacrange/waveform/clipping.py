"""Whether samples were cut off at a converter's full scale, when nobody says what that is."""

import numpy as np

from isacrange.core.arrays import Array

_FEWEST = 8
_PILED = 3


def is_clipped(samples: Array) -> bool:
    """Whether values pile up at the very end of their range. An OFDM signal's thin out towards it.

    >>> values = np.random.default_rng(0).normal(size=4000)
    >>> [is_clipped(each.astype(np.float32).view(np.complex64)) for each in (values, values.clip(-2.5, 2.5))]
    [False, True]
    """
    rails = np.ascontiguousarray(samples, np.complex64).view(np.float32).ravel()
    highest = rails.max(initial=0)
    piled = np.count_nonzero(rails == highest)
    if piled < _FEWEST or not highest:
        return False
    below = rails[rails < highest]
    return bool(piled > _PILED * np.count_nonzero(below == below.max(initial=0)))
