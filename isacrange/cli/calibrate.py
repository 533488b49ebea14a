"""`isacrange calibrate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import split_off, takes
from isacrange.cli.common.output import print_facts
from isacrange.core.errors import UsageError
from isacrange.settings import options as o


@takes(
    o.FILE.saying("Use this recording, and not the radio.", key="recording", metavar="[RECORDING]", required=False),
    o.OUTPUT.saying(o.OUTPUT.help, default=Path("calibration.h5"), required=False),
    *(
        *o.REFERENCE,
        o.FRAMES,
        *o.BAND_SHAPE,
        o.SPAN,
        o.POSITIONS,
        *o.GAINS,
        *o.CONNECTION,
        o.SEED,
        o.PROFILE,
        o.JSON,
        o.FORCE,
    ),
)
def command(recording: Path | None, output: Path, as_json: bool, **given: Any) -> None:
    """Measure the radio's own ripple, range offset and phases.

    Join TX to RX with a cable and a 30 dB attenuator, and use the settings of your later captures. With --emulate,
    a cable takes the place of the scene's antennas, unless you give --reflector. With --positions, split the
    cable to both receivers, or keep the antennas on and give a --reflector.

    \b
    Examples:
      isacrange calibrate --emulate --scene lab -o cal.h5
      isacrange calibrate --positions 0,6.1cm --reflector 100 --angle 0 -o cal.h5
      isacrange filter rec.h5 --calibration cal.h5
    """
    from isacrange.jobs import calibrate as job

    reference = split_off(given, *o.REFERENCE, o.FORCE)
    if recording and any(given.values()):
        raise UsageError("a recording brings its own settings: leave out the radio's options")
    report = (
        job.calibrate(recording, output, **reference)
        if recording
        else job.calibrate_radio(output, **reference, **given)
    )
    print_facts({name: value for name, value in asdict(report).items() if value is not None}, as_json)
