"""What commands print: results on stdout, and everything else on stderr."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from isacrange.core.errors import UsageError, counted


def complain(level: str, message: str) -> None:
    from isacrange.storage.text import printable

    print(f"{level}: {printable(message)}", file=sys.stderr)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain("warning" if record.levelno > logging.INFO else "note", record.getMessage())


def show_warnings() -> None:
    logger = logging.getLogger("isacrange")
    logger.handlers = [_Warnings()]
    logger.propagate = False
    logger.setLevel(logging.INFO)


def print_path(path: object) -> None:
    from isacrange.storage.text import printable

    print(printable(path), flush=True)


def print_facts(facts: Mapping[str, Any], as_json: bool) -> None:
    import json

    from isacrange.report.tables import listing

    print(json.dumps(facts) if as_json else listing(facts))


def print_rows(rows: Sequence[dict[str, Any]], as_table: Callable[..., str], *, as_json: bool, as_csv: bool) -> None:
    import json

    from isacrange.storage.records import write_rows

    if as_json and as_csv:
        raise UsageError("--json and --csv exclude each other: give one")
    if as_csv:
        write_rows(sys.stdout, rows)
    else:
        print("\n".join(map(json.dumps, rows)) if as_json else as_table(rows))


def decoding_summary(frames: int, evm_percent: float, kept_percent: float) -> str:
    quality = f", at an EVM of {evm_percent:.2f} %" * (kept_percent > 0)
    return f"Of the payload in {counted(frames, 'frame')}, {kept_percent:.1f} % was sure enough to keep{quality}."


def capture_summary(report: Any) -> str:
    """What a `CaptureReport` says, in words."""
    lines = [f"Recorded {counted(report.frames, 'emulated frame' if report.emulated else 'frame')}"]
    lines[0] += f" at a receive gain of {report.radio['rx_gain_db']} dB."
    if report.carrier_offset_hz is None:
        lines.append(f"Ranges count from the earliest strong path, at {report.leakage_db:.1f} dB from port to port.")
    else:
        lines.append(f"The other radio's carrier is {report.carrier_offset_hz / 1e3:+.1f} kHz from ours.")
    if report.kept_percent:
        lines.append(decoding_summary(report.frames, report.evm_percent, report.kept_percent))
    elif not report.bits:
        lines.append(f"The symbols came through with {report.evm_percent:.2f} % EVM.")
    else:
        errors = f"{counted(report.bit_errors, 'bit error')} in {report.bits:,}"
        lines.append(f"The data came through with {report.evm_percent:.2f} % EVM and {errors}.")
    if report.received_bytes:
        lost = f"{report.packets_lost:,} of {counted(report.packets, 'packet')} were lost"
        lines.append(
            f"All {report.received_bytes:,} bytes arrived, at {report.received_bit_s / 1e6:.3g} Mbit/s; {lost}."
        )
    return "\n".join(lines)


@contextmanager
def progress_bar(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """A function that takes the number done, and perhaps a new total.

    It draws on a terminal only, and not for a single step. A `total` of None is not known yet.
    """
    if (total is not None and total < 2) or not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False)
    with Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total, refresh=True)
