"""Filters turn a frame's symbols into one frequency response. Arrays only.

A filter listed in FILTERS is known to `filter`, `simulate`, `plot`, `reproduce` and the shared tests.
"""

from isacrange.core.errors import unknown
from isacrange.filters import classic, roi_ls, roi_mmf
from isacrange.filters.base import Filter

FILTERS = {
    "mf": classic.MATCHED,
    "rf": classic.RECIPROCAL,
    "wiener": classic.WIENER,
    "roi-mmf": Filter(roi_mmf.variance_factor, gains=roi_mmf.gains, uses_roi=True),
    "roi-ls": Filter(lambda *_: 1.0, from_sums=roi_ls.response, uses_roi=True),
}
MOST_ACCURATE = "roi-ls"


def filter_name(text: str) -> str:
    """The key in FILTERS for a name as typed."""
    name = text.strip().lower().replace("_", "-")
    if name not in FILTERS:
        raise unknown("filter", text, FILTERS)
    return name
