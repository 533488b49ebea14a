"""The commands that use a radio, real or emulated."""

import sys
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer

from isacrange.cli.building import split_off, takes
from isacrange.cli.output import capture_summary, print_facts, print_path, progress_bar
from isacrange.errors import UsageError
from isacrange.settings import options as o

_OUTPUT = o.OUTPUT.saying("The file to write. Default: capture-DATE-TIME.h5.", required=False)
_SETTINGS = (o.ROI, o.FRAMES, *o.WAVEFORM, *o.GAINS)


@takes(
    *_SETTINGS,
    _OUTPUT,
    *o.SENDING,
    *o.LISTENING,
    o.LIVE,
    o.WINDOW,
    o.DRY_RUN,
    *o.CONNECTION,
    *o.EMULATED,
    o.PROFILE,
    o.JSON,
    o.FORCE,
)
def capture(
    output: Path | None, live: bool, window: bool, dry_run: bool, as_json: bool, force: bool, **given: Any
) -> None:
    """Send OFDM frames with an AD9363, and record their echoes.

    Prints the name of the file. Ctrl-C turns the transmitter off, and keeps every finished frame.

    \b
    Examples:
      isacrange capture --roi 50:250
      isacrange capture --emulate --scene lab --frames 10 --live -o rec.h5
      isacrange capture --listen --decode --uri ip:192.168.3.1
    """
    from isacrange.emulator.scene import load_scene
    from isacrange.jobs import capture as job
    from isacrange.settings import profile as profiles

    profile = profiles.resolve(
        given.pop("profile"),
        profiles.CAPTURE_DEFAULT,
        job.adjusted(split_off(given, *_SETTINGS), given["duration_s"], given["span_hz"]),
    )
    made_up = split_off(given, *o.EMULATED)
    if given["emulate"] or given["scene"] or any(value is not None for value in made_up.values()):
        if made_up["targets_m"] is None and not given["scene"]:
            made_up["targets_m"] = profile.targets_m
        given["scene"] = load_scene(given["scene"], seed=given["seed"], **made_up)
    if dry_run:
        print_facts(job.rehearse(profile, given), as_json)
        return
    with ExitStack() as stack:
        if live or window:
            if given["span_hz"]:
                raise UsageError("--live shows one carrier: leave it or --span out, and plot the file afterwards")
            from isacrange.report.live.feed import live_view

            given["observer"] = stack.enter_context(live_view(profile, window=window))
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


@takes(
    o.SECONDS, *o.WAVEFORM, o.TX_GAIN, o.PAYLOAD, o.FRESH_PAYLOAD, o.SEED, o.URI, o.EMULATE, o.OUT_OF_SPEC, o.PROFILE
)
def transmit(**given: Any) -> None:
    """Send OFDM frames for another radio to listen to.

    Records nothing. The transmitter is turned off at the end, and at Ctrl-C. The seed is 0 by default, as a
    listener's is.

    \b
    Example:
      isacrange transmit --uri ip:192.168.2.1 --seconds 60 &
      isacrange capture --uri ip:192.168.3.1 --listen
    """
    from isacrange.jobs.transmit import transmit

    seconds = transmit(on_air=lambda: print("On air. Ctrl-C stops it.", file=sys.stderr, flush=True), **given)
    print(f"The transmitter is off again, after {seconds:.1f} s.", file=sys.stderr)


@takes(
    o.FILE.saying("Use this recording, and not the radio.", key="recording", metavar="[RECORDING]", required=False),
    o.OUTPUT.saying(o.OUTPUT.help, default=Path("calibration.h5"), required=False),
    *(*o.REFERENCE, o.FRAMES, *o.BAND_SHAPE, o.SPAN, *o.GAINS, *o.CONNECTION, o.PROFILE, o.JSON, o.FORCE),
)
def calibrate(recording: Path | None, output: Path, as_json: bool, **given: Any) -> None:
    """Measure the radio's own ripple and range offset.

    Join TX to RX with a cable and a 30 dB attenuator, and use the settings of your later captures. With --emulate,
    a cable takes the place of the scene's antennas, unless you give --reflector.

    \b
    Example:
      isacrange calibrate --emulate --scene lab -o cal.h5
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
    print_facts(asdict(report), as_json)


@takes(o.CARRIER, *o.GAINS, *o.CONNECTION, o.PROFILE, o.WAKE, o.REPORT, o.JSON, o.FORCE)
def doctor(profile: str | None, wake: bool, report: Path | None, as_json: bool, force: bool, **given: Any) -> None:
    """Check the libraries, the band, the radio and the antennas.

    Listens first, and then transmits for a moment. Exits with 1 if there is something to fix.

    \b
    Example:
      isacrange doctor --emulate --report doctor.txt
    """
    from isacrange.disk.paths import check_output
    from isacrange.jobs import doctor as job
    from isacrange.radio.plan import make_plan
    from isacrange.settings.profile import CAPTURE_DEFAULT, resolve

    plan = make_plan(resolve(profile, CAPTURE_DEFAULT, split_off(given, o.CARRIER, *o.GAINS)), given)
    if report:
        check_output(report, force)
    findings = job.examine(plan, wake=wake)
    print_facts({"checks": list(map(asdict, findings))} if as_json else job.as_lines(findings), as_json)
    if report:
        job.write_report(report, plan, findings, force=force)
    if not all(finding.passed for finding in findings):
        raise typer.Exit(1)


@takes(o.PORT, o.SECOND_PORT, *o.EMULATED, o.SCENE, o.SEED)
def emulate(port: int, second_port: int | None, scene: str | None, **given: Any) -> None:
    """Run a software radio on this computer.

    Prints its address, and serves until Ctrl-C. By default it sees a wall at 130 m, 40 dB under the direct signal
    between the antennas.

    \b
    Example:
      isacrange emulate --port 30432 --targets 130 &
      isacrange capture --uri ip:127.0.0.1:30432
    """
    from isacrange.emulator.scene import load_scene
    from isacrange.jobs.emulate import serve

    serve(load_scene(scene, **given), port, second_port, announce=print_path)


@takes(o.FILE, o.OUTPUT, o.ADVANCE, o.FORCE)
def demodulate(**given: Any) -> None:
    """Turn a capture's raw IQ samples into symbols again.

    \b
    Example:
      isacrange capture --emulate --frames 3 --keep-raw -o raw.h5
      isacrange demodulate raw.h5 --advance 0.8us -o again.h5
    """
    from isacrange.jobs.demodulate import demodulate_file

    print_path(demodulate_file(**given))
