"""`isacrange simulate`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import split_off, takes
from isacrange.cli.common.output import print_path
from isacrange.errors import UsageError
from isacrange.settings import options as o

_TABLE_ONLY = (o.FILTERS, o.ESTIMATORS, o.SCHEDULER)
_RECORDING_ONLY = (o.FRAMES, *o.MOTION, o.PILOTS)


@takes(
    *(
        *o.WAVEFORM,
        o.SNR,
        o.RUNS,
        o.TARGETS,
        o.POSITIONS,
        o.PANEL,
        o.PORT_POSITIONS,
        o.ANGLES,
        o.ELEVATIONS,
        o.LEVELS,
        o.LEAKAGE,
        o.ROI,
        o.LAMBDA,
        o.PROFILE,
        o.SEED,
        o.JSON,
        o.CSV,
    ),
    *(
        *_TABLE_ONLY,
        o.JOBS,
        o.OUTPUT.saying("Write a recording, and no table.", required=False),
        *_RECORDING_ONLY,
        o.FORCE,
    ),
)
def command(output: Path | None, as_json: bool, as_csv: bool, force: bool, jobs: int | None, **given: Any) -> None:
    """Compare the filters' range errors, or make up a recording.

    The table sets each filter's error beside the least that any method can have. --const and --snr take lists and
    ranges, such as qpsk,16qam:256qam and -10:50:10.

    \b
    Examples:
      isacrange simulate --const 256qam
      isacrange simulate --positions 0,6.1cm --targets 60,90 --angles 20,-35
      isacrange simulate --panel 4x4 --targets 60 --angles 20 --elevations 30 --runs 100
      isacrange simulate -o scene.h5 --targets 60,90 --velocities 0,30
    """
    from isacrange.jobs import simulate as job
    from isacrange.report.tables import performance_table

    table, recording = split_off(given, *_TABLE_ONLY), split_off(given, *_RECORDING_ONLY)
    given["seed"] = given["seed"] or 0
    if output:
        if any(table.values()) or as_csv:
            raise UsageError("--filter, --estimator, --csv and --scheduler are for the table: leave them or -o out")
        path = job.simulate_recording(output, force=force, **recording, **given)
        print_path(json.dumps({"file": str(path)}) if as_json else path)
        return
    if any(recording.values()):
        raise UsageError(
            "--frames, --velocities, --frame-interval, --time-domain and --pilots are for a recording: add -o"
        )
    rows = job.simulate(jobs=jobs, **table, **given)
    if as_json:
        print(json.dumps({"results": list(map(asdict, rows))}))
    elif as_csv:
        from isacrange.storage.records import write_rows

        write_rows(sys.stdout, list(map(asdict, rows)))
    else:
        print(performance_table(rows))
