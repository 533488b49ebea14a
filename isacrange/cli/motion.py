"""`isacrange motion`."""

import json
import sys
from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.core.errors import UsageError
from isacrange.settings import options as o


@takes(
    o.FILE.saying("A recording or a filtered file."),
    o.ROI.saying("The ranges, in metres, at which to look. Default: from 0 to the far edge of the file's ROI."),
    o.RATES,
    o.PFA.saying("The chance that noise gives a false motion."),
    o.JSON,
    o.CSV,
    o.OUTPUT.saying("Store the displacement against time, as .h5 or .csv.", required=False),
    o.FORCE,
)
def command(path: Path, as_json: bool, as_csv: bool, **given: Any) -> None:
    """Measure breathing and vibration.

    It follows the echoes' phase from frame to frame, and gives each motion's range, rate and amplitude. Breathing takes
    a recording of 10 s or more. This is no medical device.

    \b
    Examples:
      isacrange motion rec.h5
      isacrange motion rec.h5 --rates 0.1:0.7 -o breath.h5
    """
    from isacrange.jobs.motion import motion_file
    from isacrange.report.tables import motions_table
    from isacrange.storage.records import write_rows

    if as_json and as_csv:
        raise UsageError("--json and --csv exclude each other: give one")
    found = motion_file(path, **given)
    if as_json:
        print(json.dumps({"file": str(path), "motions": [each._record() for each in found]}))
    elif as_csv:
        write_rows(sys.stdout, [{"file": str(path)} | each._record() for each in found] or [{"file": str(path)}])
    else:
        print(motions_table(found))
