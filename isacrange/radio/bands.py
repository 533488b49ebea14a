"""Where one may transmit without a licence. Limits on power and duty cycle still differ from country to country."""

_EXEMPT_MHZ = (
    (902, 928),
    (2400, 2483.5),
    (5725, 5875),
)  # the ISM bands that are wide enough; the first in the Americas


def licence_warning(low_hz: float, high_hz: float, *, hopping: bool = False) -> str | None:
    """What to tell someone who radiates from `low_hz` to `high_hz`, or None if that is inside an exempt band."""
    low = low_hz / 1e6
    high = high_hz / 1e6
    if any(start - 1e-3 <= low and high <= stop + 1e-3 for start, stop in _EXEMPT_MHZ):
        return None
    cure = "--span 2402MHz:2480MHz" if hopping else "--carrier 2.44GHz"
    return f"{low:g} to {high:g} MHz reaches outside the licence-exempt bands: unless through a cable, use {cure}"
