"""Checks of the arguments that several stages take. Each error names the argument."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.errors import UsageError, spelt
from isacrange.estimation.targets import Options
from isacrange.settings import options as o
from isacrange.settings.profile import check_roi
from isacrange.settings.quantities import bounded, span, whole
from isacrange.waveform.numerology import GridSpec

Roi = str | Sequence[float] | None
Kind = TypeVar("Kind")


def of_kind(value: Any, kind: type[Kind], name: str) -> Kind:
    if not isinstance(value, kind):
        own = f"an isacrange.{kind.__name__}" if kind.__module__.startswith("isacrange") else f"a {kind.__name__}"
        raise UsageError(f"{name} must be {own}, not {type(value).__name__}")
    return value


def numbers(values: Any, name: str, *, real: bool = False, finite: bool = True) -> Array:
    """An array that is not empty, of complex or `real` numbers, in single precision only if it came so."""
    try:
        found = np.asarray(values)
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
