import sys
from pathlib import Path
from typing import Annotated, Any

from isacrange.cli import options as o
from isacrange.cli.output import print_path
from isacrange.errors import UsageError


def command(
    constellation: o.Constellation = None,
    snr: Annotated[o.Text, o.text("--snr", metavar="DB", help="Of each target, per subcarrier. Default: 10.")] = None,
    runs: Annotated[o.Text, o.text("--runs", metavar="N", help="Default: 2000.")] = None,
    targets: o.Targets = None,
    levels: Annotated[
        o.Text, o.text("--levels", metavar="DB,DB", help="Each target's level, relative to --snr.")
    ] = None,
    leakage: o.Leakage = None,
    filters: Annotated[o.Text, o.text("--filter", metavar="NAMES", help="Default: all.")] = None,
    estimators: Annotated[o.Text, o.text("--estimator", metavar="NAMES", help="pencil, ml or bare-pencil.")] = None,
    roi: o.Roi = None,
    regularisation: o.Regularisation = None,
    subcarriers: o.Subcarriers = None,
    symbols: o.Symbols = None,
    bandwidth: o.Bandwidth = None,
    carrier: o.Carrier = None,
    profile: o.ProfileName = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    as_csv: o.Csv = False,
    output: Annotated[
        Path | None, o.text("-o", "--output", metavar="FILE", help="Write a recording instead of a table.")
    ] = None,
    frames: o.Frames = None,
    velocities: o.Velocities = None,
    interval: Annotated[o.Text, o.text("--frame-interval", metavar="S", help="From one frame to the next.")] = None,
    time_domain: Annotated[
        bool, o.flag("--time-domain", "Go through the waveform, so that late echoes show their loss.")
    ] = False,
    force: o.Force = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Compare the filters with the bound, or make a scene.

    --const and --snr take lists and ranges, such as qpsk,16qam:256qam and -10:50:10.

    \b
    Examples:
      isacrange simulate --const 256qam
      isacrange simulate -o scene.h5 --targets 60,90 --velocities 0,30
    """
    import json
    from dataclasses import asdict

    from isacrange.report.records import write_rows
    from isacrange.report.tables import performance_table
    from isacrange.stages.simulating import simulate

    common: dict[str, Any] = {"constellation": constellation, "snr_db": snr, "targets_m": targets, "roi_m": roi}
    common |= {"subcarriers": subcarriers, "symbols": symbols, "bandwidth_hz": bandwidth, "carrier_hz": carrier}
    common |= {
        "levels_db": levels,
        "leakage_db": leakage,
        "seed": seed or 0,
        "regularisation": regularisation,
        "runs": runs,
    }
    if output:
        from isacrange.stages.synthesising import simulate_recording

        if filters or estimators or as_csv or scheduler:
            raise UsageError("--filter, --estimator, --csv and --scheduler are for the table: leave them or -o out")
        motion: dict[str, Any] = {
            "velocities_mps": velocities,
            "frame_interval_s": interval,
            "time_domain": time_domain,
        }
        path = simulate_recording(output, profile, frames=frames, force=force, **motion, **common)
        print_path(json.dumps({"file": str(path)}) if as_json else path)
        return
    if frames or velocities or interval or time_domain:
        raise UsageError("--frames, --velocities, --frame-interval and --time-domain are for a recording: add -o FILE")
    rows = simulate(profile, filters=filters, estimators=estimators, jobs=jobs, scheduler=scheduler, **common)
    if as_json:
        print(json.dumps({"results": list(map(asdict, rows))}))
    elif as_csv:
        write_rows(sys.stdout, list(map(asdict, rows)))
    else:
        print(performance_table(rows))
