"""The tables of `simulate`, as curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isacrange.report.panels import Panel, Series

Rows = Sequence[Mapping[str, Any]]
_ERRORS = (
    ("rmse_m", "crb_m", "range RMSE (m)"),
    ("angle_rmse_deg", "angle_crb_deg", "angle RMSE (°)"),
    ("elevation_rmse_deg", "elevation_crb_deg", "elevation RMSE (°)"),
    ("velocity_rmse_mps", "velocity_crb_mps", "speed RMSE (m/s)"),
)
_NAMES = {
    "constellation": "{}",
    "cells": "{} cells",
    "filter": "{}",
    "estimator": "{}",
    "detector": "{}",
    "snr_db": "{:g} dB",
    "pfa": "pfa {:g}",
}
_OF_THE_METHOD = ("filter", "estimator", "detector")


def panels(rows: Rows) -> list[Panel]:
    """Against the SNR where that varies.

    Otherwise errors go against the entropy, and detections against false alarms. The information that several
    constellations bring to a receiver comes before either.
    """
    by_snr = len({row["snr_db"] for row in rows}) > 1
    if "detector" in rows[0]:
        if by_snr or len({row["pfa"] for row in rows}) == 1:
            curves = _curves(rows, "snr_db", "detection_rate", "snr_db", "detection_theory", "theory")
            return [Panel("", "SNR (dB)", "detection rate", curves, y_limits=(-0.02, 1.02))]
        curves = _curves(rows, "false_alarm_rate", "detection_rate", "pfa", "detection_theory", "theory")
        return [Panel("", "false-alarm rate", "detection rate", curves, y_limits=(-0.02, 1.02), logarithmic_x=True)]
    by_bits = not by_snr and len({row.get("entropy_bits") for row in rows} - {None}) > 1
    x, along, label = (
        ("entropy_bits", "constellation", "entropy (bits a symbol)") if by_bits else ("snr_db", "snr_db", "SNR (dB)")
    )
    if len({row.get("mutual_information_bits") for row in rows} - {None}) > 1:
        x = "mutual_information_bits"
        along = "constellation"
        label = "mutual information (bits a symbol)"
    return [
        Panel("", label, y_label, _curves(rows, x, y, along, bound, "Cramér-Rao bound"), logarithmic=True)
        for y, bound, y_label in _ERRORS
        if rows[0].get(y) is not None
    ]


def _curves(rows: Rows, x: str, y: str, along: str, ideal: str, name: str) -> list[Series]:
    """One for each case that differs in anything but what runs `along` it, and the `ideal` beside them."""
    varying = [key for key in _NAMES if key != along and len({row.get(key) for row in rows}) > 1]
    measured = _grouped(rows, varying, x, y)
    bounds = dict[bytes, Series]()
    shared = [key for key in varying if key not in (*_OF_THE_METHOD, "constellation")]
    for label, points in _grouped(rows, shared, "pfa" if along == "pfa" else x, ideal).items():
        bounds[points.tobytes()] = Series(
            points[0], points[1], f"{name}, {label}" if label else name, "dashed", colour=7
        )
    return [Series(x, y, label or "measured", "marked") for label, (x, y) in measured.items()] + [*bounds.values()]


def _grouped(rows: Rows, keys: Sequence[str], x: str, y: str) -> dict[str, Any]:
    groups: dict[str, set[tuple[float, float]]] = {}
    for row in rows:
        if row.get(x) is not None and row.get(y) is not None:
            groups.setdefault(", ".join(_NAMES[key].format(row[key]) for key in keys), set()).add((row[x], row[y]))
    return {label: np.array(sorted(points)).T for label, points in groups.items()}
