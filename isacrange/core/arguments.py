"""Checks of the arguments that several stages take. Each error names the argument."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError, spelt
from isacrange.core.grid import GridSpec, check_roi
from isacrange.core.options import Options
from isacrange.core.quantities import bounded, span, whole
from isacrange.settings import options as o

Roi = str | Sequence[float] | None
Kind = TypeVar("Kind")


def of_kind(value: Any, kind: type[Kind], name: str) -> Kind:
    if not isinstance(value, kind):
        own = f"an isacrange.{kind.__name__}" if kind.__module__.startswith("isacrange") else f"a {kind.__name__}"
        raise UsageError(f"{name} must be {own}, not {type(value).__name__}")
    return value


def is_masked(values: Any) -> bool:
    """Whether it is a masked array with any value masked, or a list of such."""
    if isinstance(values, list | tuple):
        return any(map(np.ma.is_masked, values))
    return bool(np.ma.is_masked(values))


def symbols_of(tx: Any, rx: Any, *, finite: bool = True) -> tuple[Array, Array]:
    """As `numbers`, for what was sent and received. A cell that is masked in either counts as not sent."""
    sent, received = numbers(tx, "tx", finite=finite, hole=0), numbers(rx, "rx", finite=finite, hole=0)
    if not is_masked(rx):
        return sent, received
    holes: Any = np.ma.getmaskarray(np.ma.asarray(rx))
    if sent.shape != holes.shape:  # which has an axis for antennas or frames
        holes = holes.reshape(-1, *holes.shape[-2:]).any(axis=0)
    if sent.shape[-holes.ndim :] != holes.shape:
        raise UsageError(
            f"tx {sent.shape} and the masked rx {received.shape} must have the same symbols and subcarriers"
        )
    return np.where(holes, 0, sent), received


def numbers(values: Any, name: str, *, real: bool = False, finite: bool = True, hole: float | None = None) -> Array:
    """An array that is not empty, of complex or `real` numbers, in single precision only if it came so.

    The masked values of a masked array become `hole`. Without one, they are refused.
    """
    if hole is None and is_masked(values):
        raise UsageError(f"{name} has masked values, and needs every one: fill them in, or drop them")
    try:
        found = np.ma.asarray(values).filled(hole) if is_masked(values) else np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        found = np.array(None)
    if found.dtype.kind not in ("biuf" if real else "biufc") or not found.ndim or not found.size:
        given = f"{found.dtype} of shape {found.shape}" if found.ndim else type(values).__name__
        raise UsageError(f"{name} must be an array of {'real ' * real}numbers, not {given}")
    if finite and not np.isfinite(found).all():
        raise UsageError(f"{name} holds NaN or infinite values: mend or drop them")
    return found.astype(float if real else np.result_type(found, np.complex64), copy=False)


def roi_of(roi_m: Roi, grid: GridSpec | None = None) -> tuple[float, float] | None:
    """The two edges, which the `grid` must be able to tell apart."""
    roi = None if roi_m is None else span(roi_m, "m", "the ROI" if spelt("roi_m") != "roi_m" else "the ROI (roi_m)")
    if roi and grid:
        check_roi(roi, grid)
    return roi


def speed_limit(max_speed_mps: float | str | None) -> float | None:
    return None if max_speed_mps is None else o.MAX_SPEED.read(max_speed_mps, spelt("max_speed_mps", "--max-speed"))


def options_of(
    *,
    roi: tuple[float, float] | None = None,
    count: Any = None,
    pfa: Any = o.PFA.default,
    remove_static: bool = False,
    max_speed_mps: float | str | None = None,
) -> Options:
    return Options(
        roi,
        None if count is None else whole(count, spelt("count"), 1, limits.TARGETS),
        bounded(pfa, "", f"{spelt('pfa')}, a probability,", 1e-30, 0.5),
        remove_static=bool(remove_static),
        max_speed_mps=speed_limit(max_speed_mps),
    )
