"""Results for people to read: plain aligned text, the same in a terminal and in a pipe."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from isacrange.report.wording import clutter_line
from isacrange.storage.text import printable
from isacrange.waveform.constellations import NAMES


def table(heading: Sequence[str], rows: Sequence[Sequence[Any]], *, text_columns: int = 0) -> str:
    """The first `text_columns` are aligned left, and the rest right."""
    cells = [[printable(cell) for cell in row] for row in (heading, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def listing(facts: Mapping[str, Any]) -> str:
    """One name and value on each line."""
    rows = [(name, f"{value:.10g}" if isinstance(value, float) else value) for name, value in facts.items()]
    return table(rows[0], rows[1:], text_columns=2)


def measured(value: float | None, spread: float | None) -> str:
    """A value to as many decimals as its standard deviation warrants."""
    if value is None or spread is None:
        return ""
    decimals = min(max(1 - math.floor(math.log10(max(spread, 1e-9))), 1), 6)
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {spread:.{decimals}f}"


def _note(target: Any) -> str:
    if target.forced or not getattr(target, "detected", True):
        return "forced out of the noise" if target.forced else "predicted"
    rate = target.path_rate_mps if abs(target.velocity_mps or 0) > 2 * (target.velocity_std_mps or 0) else None
    notes = (
        target.time_s is not None and f"at {target.time_s:.3f} s",
        rate and f"path {'lengthens' if rate > 0 else 'shortens'} by {abs(rate):.2f} m/s",
        target.extent_m and f"{target.extent_m:.1f} m long",
        target.modulation_hz and f"lines {target.modulation_hz:.4g} Hz apart",
        target.ambiguous and "ambiguous",
        target.reflection and "reflection",
    )
    return ", ".join(str(each) for each in notes if each)


def results_table(
    results: Sequence[Any],
    *,
    name_file: bool = False,
    more: Mapping[str, Mapping[str, Any]] | None = None,
    errors: Mapping[str, str] | None = None,
) -> str:
    """The targets of `Result`s, without the columns that have nothing to say. `more` and `errors` go by file."""
    more = more or {}
    errors = errors or {}
    kind = "bistatic " * all(result.bistatic for result in results)
    heading = [
        "file",
        "frame",
        "track",
        f"{kind}range (m)",
        "velocity (m/s)",
        "angle (°)",
        "elevation (°)",
        "SNR (dB)",
        "note",
        *next(iter(more.values()), {}),
    ]
    rows = []
    for result in results:
        start = [result.file if name_file else "", "" if result.frame is None else result.frame]
        end = ["" if each is None else each for each in more.get(result.file, {}).values()]
        for target in result.targets:
            figures = (
                measured(target.range_m, target.range_std_m),
                measured(target.velocity_mps, target.velocity_std_mps),
                measured(target.angle_deg, target.angle_std_deg),
                measured(target.elevation_deg, target.elevation_std_deg),
            )
            note = _note(target)
            rows.append(
                [*start, getattr(target, "track_id", ""), *figures, f"{round(target.snr_db, 1) + 0.0:.1f}", note, *end]
            )
        if not result.targets:
            error = errors.get(result.file, "").removeprefix(result.file).lstrip(": ").partition(": ")[0]
            rows.append([*start, "", "failed" if error else "no target", "", "", "", "", error, *end])
    used = [index for index in range(len(heading)) if any(row[index] != "" for row in rows)]
    rows = [[row[index] for index in used] for row in rows]
    lines = [table([heading[index] for index in used], rows, text_columns=name_file)]
    for result in results:
        where = f"{printable(result.file)}: " * name_file + f"frame {result.frame}: " * (result.frame is not None)
        lines += [where + clutter_line(each) for each in result.clutter]
    return "\n".join([*lines, *_method_lines(results)])


def motions_table(motions: Sequence[Any]) -> str:
    if not motions:
        return "Nothing moves to and fro."
    rows = [
        {
            "range (m)": measured(each.range_m, each.range_std_m),
            "rate (Hz)": measured(each.rate_hz, each.rate_std_hz),
            "a minute": measured(each.rate_per_minute, 60 * each.rate_std_hz),
            "amplitude (mm)": f"{each.amplitude_mm:.3g}" if each.amplitude_mm else "unknown",
            "SNR (dB)": f"{each.snr_db:.1f}",
            "note": each.ambiguous and "ambiguous",
        }
        for each in motions
    ]
    return rows_table(rows, text_columns=0)


def tracks_line(result: Any) -> str:
    """One frame of `watch`."""
    parts = []
    for each in result.targets:
        figures = (
            f"{measured(each.range_m, each.range_std_m)} m",
            each.velocity_mps is not None and f"{measured(each.velocity_mps, each.velocity_std_mps)} m/s",
            each.angle_deg is not None and f"{measured(each.angle_deg, each.angle_std_deg)}°",
            _note(each),
        )
        parts.append(f"#{each.track_id} {', '.join(str(figure) for figure in figures if figure)}")
    return f"frame {result.frame} at {result.time_s:.3f} s: {'; '.join(parts) or 'no track'}"


def _method_lines(results: Sequence[Any]) -> list[str]:
    """One line or, where the files differ, one for each."""
    made = {
        result.file: f"method: {result.method}"
        + f", behind the filter {printable(result.filter)}" * bool(result.filter)
        + f"; movers by {result.movers_method}" * bool(result.movers_method)
        for result in results
        if result.method
    }
    if len(set(made.values())) > 1:
        return [f"{printable(file)}: {line}" for file, line in made.items()]
    return list(set(made.values()))


def performance_table(rows: Sequence[Any]) -> str:
    """The `Performance` rows of a simulation."""
    heading = ["const", "filter", "method", "SNR", "RMSE (m)", "bound (m)", "efficiency", "theory"]
    lines = [
        [
            row.constellation,
            row.filter,
            row.estimator,
            f"{row.snr_db:g}",
            f"{row.rmse_m:#.4g}",
            f"{row.crb_m:#.4g}",
            f"{row.efficiency:.3f} ± {row.efficiency_std:.3f}",
            f"{row.efficiency_theory:.3f}" if row.efficiency_theory else "-",
        ]
        for row in rows
    ]
    if rows[0].angle_crb_deg:
        heading[-1:] = ["RMSE (°)", "bound (°)"]
        for line, row in zip(lines, rows, strict=True):
            line[-1:] = [f"{row.angle_rmse_deg:#.4g}", f"{row.angle_crb_deg:#.4g}"]
    if rows[0].elevation_crb_deg:
        heading += ["RMSE up (°)", "bound up (°)"]
        for line, row in zip(lines, rows, strict=True):
            line += [f"{row.elevation_rmse_deg:#.4g}", f"{row.elevation_crb_deg:#.4g}"]
    if rows[0].velocity_crb_mps:
        heading += ["RMSE (m/s)", "bound (m/s)"]
        for line, row in zip(lines, rows, strict=True):
            line += [f"{row.velocity_rmse_mps:#.4g}", f"{row.velocity_crb_mps:#.4g}"]
    if rows[0].mutual_information_bits is not None:
        heading += ["bit errors", "information (bits)"]
        for line, row in zip(lines, rows, strict=True):
            line += [
                "-" if row.bit_error_rate is None else f"{row.bit_error_rate:.3g}",
                f"{row.mutual_information_bits:.3f}",
            ]
    elif len({row.constellation for row in rows}) > 1 or rows[0].constellation not in NAMES:
        heading.append("bits")
        for line, row in zip(lines, rows, strict=True):
            line.append("-" if row.entropy_bits is None else f"{row.entropy_bits:.3g}")
    pilots = any(row.cells != "all" for row in rows)
    if pilots:
        heading = ["cells", *heading]
        lines = [[row.cells, *line] for line, row in zip(lines, rows, strict=True)]
    note = (
        f"{rows[0].runs} runs; SNR in dB. The bound is the least RMSE that any method can have.\n"
        "Efficiency is the RMSE over the bound, so 1 is the best."
    )
    return f"{table(heading, lines, text_columns=3 + pilots)}\n{note}"


def rows_table(
    rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str] | None = None, text_columns: int = 1
) -> str:
    """Without the columns that have nothing to say."""
    headings = headings or {name: name for row in rows for name in row}
    used = [name for name in headings if any(row.get(name) is not None for row in rows)]
    cells = [[row.get(name) for name in used] for row in rows]
    shown = [
        ["-" if each is None else f"{each:.4g}" if isinstance(each, float) else each for each in row] for row in cells
    ]
    return table([headings[name] for name in used], shown, text_columns=text_columns)


def files_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """What tells the files of a campaign apart."""
    names = ["file", "kind", "date", "frames", "results", "carrier_hz", "bandwidth_hz", "constellation", "tx_gain_db"]
    names += ["rx_gain_db", *sorted({name for row in rows for name in row if name.startswith("tag_")})]
    names += ["note", "import", "error"]
    return rows_table(rows, dict(zip(names, names, strict=True)), len(names))


def scores_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """One `Score` as a list, and several as rows."""
    if len(rows) > 1:
        return rows_table(rows)
    return listing(
        {key: f"{each:.4g}" if isinstance(each, float) else each for key, each in rows[0].items() if each is not None}
    )


def detection_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """The `DetectionRate` rows of a simulation."""
    headings = {"constellation": "const", "detector": "detector", "snr_db": "SNR", "pfa": "pfa"}
    headings |= {"false_alarm_rate": "false alarms", "detection_rate": "detected", "detection_theory": "theory"}
    note = (
        f"{rows[0]['runs']} runs; SNR in dB. False alarms are the share of frames with a false "
        "report, which pfa asks for.\n"
        "Theory is an ideal matched filter that knows the noise, at that pfa."
    )
    return f"{rows_table(rows, headings, 2)}\n{note}"
