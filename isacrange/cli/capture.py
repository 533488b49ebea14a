"""`isacrange capture`."""

import sys
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import settle_scene, split_off, takes
from isacrange.cli.common.output import capture_summary, print_facts, print_path, progress_bar
from isacrange.core.errors import UsageError
from isacrange.settings import options as o

_OUTPUT = o.OUTPUT.saying("The file to write. Default: capture-DATE-TIME.h5.", required=False)
_CALIBRATION = o.CALIBRATION.saying(
    "Record at this calibration's receive gain, and use it in the live view. The file stays as it was received."
)
_OF_THE_RADIO = (*o.CONNECTION, *o.SENDING, *o.LISTENING, o.RECEIVED, o.GRID)
_SETTINGS = (o.ROI, o.FRAMES, *o.WAVEFORM, o.POSITIONS, *o.GAINS)


@takes(
    *("Common", o.ROI, o.FRAMES, o.DURATION, _OUTPUT, o.URI, o.EMULATE, o.LIVE, o.PROFILE),
    *("Waveform", *o.WAVEFORM, o.SPAN, o.GRID, o.SEED),
    *("Data", o.PAYLOAD, o.RECEIVED, o.FRESH_PAYLOAD),
    *("Radio", *o.GAINS, o.POSITIONS, _CALIBRATION, *o.LISTENING, o.OUT_OF_SPEC, o.DRY_RUN),
    *("Software radio", o.SCENE, *o.EMULATED),
    *("Storing and showing", o.NOTE, o.TAGS, o.KEEP_RAW, o.WINDOW, o.JSON, o.FORCE),
)
def command(
    output: Path | None, live: bool, window: bool, dry_run: bool, as_json: bool, force: bool, **given: Any
) -> None:
    """Send OFDM frames with an AD9363, and record their echoes.

    Prints the name of the file. Ctrl-C turns the transmitter off, and keeps every finished frame.

    \b
    Examples:
      isacrange capture --roi 50:250
      isacrange capture --emulate --scene lab --frames 10 --live -o rec.h5
      isacrange capture --positions 0,6.1cm --calibration cal.h5 --live
      isacrange capture --payload photo.jpg --received copy.jpg
      isacrange capture --listen --decode --uri ip:192.168.3.1
    """
    from isacrange.jobs import capture as job
    from isacrange.radio.options import RadioOptions
    from isacrange.settings import profile as profiles

    if given["tx"] and given["constellation"]:
        raise UsageError("--tx is sent in the place of a constellation: leave out --const")
    profile = profiles.resolve(
        given.pop("profile"),
        profiles.CAPTURE_DEFAULT,
        job.adjusted(split_off(given, *_SETTINGS), given["duration_s"], given["span_hz"]),
    )
    calibration = given.pop(o.CALIBRATION.key)
    profile = job.as_calibrated(profile, calibration)
    settle_scene(given, profile.targets_m)
    if dry_run:
        print_facts(job.rehearse(profile, RadioOptions(**split_off(given, *_OF_THE_RADIO))), as_json)
        return
    with ExitStack() as stack:
        if live or window:
            if given["span_hz"]:
                raise UsageError("--live shows one carrier: leave it or --span out, and plot the file afterwards")
            from isacrange.jobs.live_view.feed import live_view

            given["observer"] = stack.enter_context(live_view(profile, calibration, window=window))
        else:
            total = 0 if given["duration_s"] or given["span_hz"] else profile.frames
            advance = stack.enter_context(progress_bar("capture", total))
            given["observer"] = lambda index, tx, rx: advance(index + 1)
        report = job.capture(output or time.strftime("capture-%Y%m%d-%H%M%S.h5"), profile, force=force, **given)
    if as_json:
        print_facts(asdict(report), as_json)
        return
    print(capture_summary(report), file=sys.stderr)
    if not report.emulated:
        print(
            "The transmit oscillator is now off. `isacrange doctor --wake` turns it on for other programs.",
            file=sys.stderr,
        )
    print_path(report.file)
