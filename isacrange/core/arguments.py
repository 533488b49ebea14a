"""Checks of the arrays and objects that users give. Each error names the argument."""

from typing import Any, TypeVar

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError

Kind = TypeVar("Kind")


def of_kind(value: Any, kind: type[Kind], name: str) -> Kind:
    if isinstance(value, kind):
        return value
    is_ours = kind.__module__.startswith("isacrange")
    wanted = f"an isacrange.{kind.__name__}" if is_ours else f"a {kind.__name__}"
    raise UsageError(f"{name} must be {wanted}, not {type(value).__name__}")


def numbers(values: Any, name: str, *, real: bool = False, finite: bool = True, hole: float | None = None) -> Array:
    """An array that is not empty, of complex or `real` numbers, in single precision only if it came so.

    The masked values of a masked array become `hole`. Without one, they are refused.
    """
    if hole is None and _is_masked(values):
        raise UsageError(f"{name} has masked values, and needs every one: fill them in, or drop them")
    try:
        array = np.ma.asarray(values).filled(hole) if _is_masked(values) else np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    allowed_kinds = "biuf" if real else "biufc"
    if array.dtype.kind not in allowed_kinds or not array.ndim or not array.size:
        wanted = "real numbers" if real else "numbers"
        given = f"{array.dtype} of shape {array.shape}" if array.ndim else type(values).__name__
        raise UsageError(f"{name} must be an array of {wanted}, not {given}")
    if finite and not np.isfinite(array).all():
        raise UsageError(f"{name} holds NaN or infinite values: mend or drop them")
    return array.astype(float if real else np.result_type(array, np.complex64), copy=False)


def symbols_of(tx: Any, rx: Any, *, finite: bool = True) -> tuple[Array, Array]:
    """As `numbers`, for what was sent and received. A cell that is masked in either counts as not sent."""
    sent = numbers(tx, "tx", finite=finite, hole=0)
    received = numbers(rx, "rx", finite=finite, hole=0)
    if not _is_masked(rx):
        return sent, received
    holes: Any = np.ma.getmaskarray(np.ma.asarray(rx))
    if sent.shape != holes.shape:  # which has an axis for antennas or frames
        holes = holes.reshape(-1, *holes.shape[-2:]).any(axis=0)
    if sent.shape[-holes.ndim :] != holes.shape:
        raise UsageError(
            f"tx {sent.shape} and the masked rx {received.shape} must have the same symbols and subcarriers"
        )
    return np.where(holes, 0, sent), received


def _is_masked(values: Any) -> bool:
    """Whether it is a masked array with any value masked, or a list of such."""
    if isinstance(values, list | tuple):
        return any(map(np.ma.is_masked, values))
    return bool(np.ma.is_masked(values))
