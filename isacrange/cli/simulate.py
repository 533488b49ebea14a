"""`isacrange simulate`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import refuse, takes
from isacrange.cli.common.output import print_path
from isacrange.settings import options as o

_TABLE = (o.FILTERS, o.SCHEDULER)
_ARRAYS = (o.PANEL, o.PORT_POSITIONS, o.ELEVATIONS)
_RECORDING = (o.FRAMES, o.FRAME_INTERVAL, o.TIME_DOMAIN, o.PILOTS)
_SCENE = o.SCENE.saying("One of the emulator's scenes, with its clutter and its radio's faults.")
_OUTPUT = o.OUTPUT.saying(
    "A .h5 file gets a recording, and no table. A .csv or .json gets the table, and a .png, .svg or .pdf its curves.",
    required=False,
)


@takes(
    *("Common", o.CONSTELLATION, o.SNR, o.TARGETS, o.ROI, _OUTPUT, o.PROFILE, o.SEED, o.JSON, o.FORCE),
    *("All three: the waveform", *o.BAND_SHAPE, o.SYMBOLS, o.GRID),
    *("All three: the scene", o.VELOCITIES, o.LEVELS, o.LEAKAGE, o.POSITIONS, o.ANGLES),
    *("Both tables", o.RUNS, o.FILTERS, o.LAMBDA, o.CSV, *o.WORKERS),
    *("Only the table of errors", o.ESTIMATORS, o.LINK_SNR),
    *("Only the table of detection", o.DETECT, o.PFAS, _SCENE),
    *("Only a recording", *_RECORDING),
    *("The table of errors, and a recording", *_ARRAYS),
)
def command(
    output: Path | None, as_json: bool, as_csv: bool, force: bool, jobs: int | None, detect: bool, **given: Any
) -> None:
    """Compare filters and detectors, or make up a recording.

    \b
    It has three jobs:
      by default   a table of each filter's error, beside the least that any method can have
      --detect     a table of detection and false alarms
      -o FILE.h5   a recording

    For a table, --const, --snr and --pfa take lists and ranges, such as qpsk,16qam:256qam and -10:50:10.

    \b
    Examples:
      isacrange simulate --const 256qam
      isacrange simulate --const qpsk,16qam:256qam --link-snr 20 -o trade-off.pdf
      isacrange simulate --detect --snr -30:-16:2 --pfa 0.01 --runs 200 -o detection.pdf
      isacrange simulate --positions 0,6.1cm --targets 60,90 --angles 20,-35
      isacrange simulate --panel 4x4 --targets 60 --angles 20 --elevations 30 --runs 100
      isacrange simulate -o scene.h5 --targets 60,90 --velocities 0,30
    """
    from isacrange.jobs.simulate import accuracy, detection, recording, tables
    from isacrange.report.tables import detection_table, performance_table
    from isacrange.storage.paths import check_output

    given["seed"] = given["seed"] or 0
    if output and output.suffix.lower() not in tables.SUFFIXES:
        refuse(given | {"detect": detect, "as_csv": as_csv}, "for a table, and not for a recording", o.DETECT, o.CSV)
        refuse(given, "for a table, and not for a recording", o.ESTIMATORS, o.PFAS, o.LINK_SNR, _SCENE, *_TABLE)
        path = recording.simulate_recording(output, force=force, **given)
        print_path(json.dumps({"file": str(path)}) if as_json else path)
        return
    refuse(given, "for a recording, such as -o scene.h5", *_RECORDING)
    if output:
        check_output(output, force)
    rows: list[Any]
    if detect:
        refuse(given, "not for --detect", o.ESTIMATORS, o.LINK_SNR, *_ARRAYS)
        rows = detection.simulate_detection(jobs=jobs, **given)
    else:
        refuse(given, "for --detect", o.PFAS, _SCENE)
        rows = accuracy.simulate(jobs=jobs, **given)
    records = list(map(asdict, rows))
    if output:
        tables.save(records, output, force=force)
    if as_json or as_csv:
        tables.write(sys.stdout, records, as_json=as_json)
    else:
        print(detection_table(records) if detect else performance_table(rows))
