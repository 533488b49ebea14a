"""`isacrange watch`."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from isacrange.cli.common.flags import refuse, settle_scene, takes
from isacrange.core.errors import UsageError, counted
from isacrange.settings import options as o

_SOURCE = o.FILE.saying(
    "A recording; or IQ samples in a file, a named pipe, or - for stdin. Default: the radio.",
    key="source",
    metavar="[FILE|-]",
    kind=str,
    required=False,
)


@takes(
    *(
        _SOURCE,
        "Common",
        o.ROI_OR_AUTO,
        o.REMOVE_STATIC,
        o.JSON,
        o.CSV,
        o.WINDOW.saying("Show the live view in a window of its own."),
        o.PROFILE,
    ),
    o.FRAMES.saying("Stop after so many frames. Default: go on until stopped."),
    o.DURATION.saying("Stop after so long, such as 10s."),
    *("Search", o.PFA, o.MAX_SPEED, o.PATIENCE, *o.CORRECTIONS),
    *("Waveform", *o.WAVEFORM, o.POSITIONS, o.SEED),
    *("Our radio", o.URI, *o.GAINS, *o.LISTENING, o.OUT_OF_SPEC),
    *("Software radio", o.EMULATE, o.SCENE, *o.EMULATED),
    "Another radio's samples",
    o.TX.saying("The waveform that it repeats. Default: the one that `isacrange transmit -o` writes."),
    *(o.SAMPLE_TYPE, o.SAMPLE_RATE, o.SHARED_CLOCK),
)
def command(as_json: bool, as_csv: bool, window: bool, **given: Any) -> None:
    """Print each frame's tracks as it comes, and store nothing.

    A terminal gets the live view, and a pipe one line for each frame. Frames that cannot be sensed in time are dropped
    and counted. Ctrl-C stops it, and turns the transmitter off.

    \b
    Examples:
      isacrange watch --emulate --scene street --remove-static
      isacrange watch rec.h5 --json
      isacrange watch - --sample-type cf32_le --tx frame.cf32 --json
    """
    from isacrange.jobs.live_view.feed import tracks_view
    from isacrange.jobs.watch import watch
    from isacrange.radio.session import stop_requests
    from isacrange.report.tables import tracks_line
    from isacrange.settings import profile as profiles
    from isacrange.storage.records import write_records

    if as_json and as_csv:
        raise UsageError("--json and --csv exclude each other: give one")
    if given["source"] is None:
        refuse(given, "for another radio's samples", o.SAMPLE_RATE)
    settle_scene(given, profiles.resolve(given["profile"], profiles.CAPTURE_DEFAULT, {}).targets_m)
    count = 0
    dropped = 0
    in_terminal = sys.stdout.isatty() and sys.stderr.isatty() and not (as_json or as_csv or window)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.enter_context(stop_requests(interrupt=True))
        observer = stack.enter_context(tracks_view(window=window)) if in_terminal or window else None
        stack.enter_context(_only_our_stderr())
        for result in stack.enter_context(closing(watch(observer=observer, **given))):
            with _given_up_if_interrupted():
                if as_json or as_csv:
                    more = {} if as_json else {"dropped_frames": result.dropped_frames, "latency_s": result.latency_s}
                    write_records(
                        sys.stdout, [result], "json" if as_json else "csv", "tracks", heading=not count, more=more
                    )
                elif not in_terminal:
                    print(tracks_line(result))
                sys.stdout.flush()
            count += 1
            dropped = result.dropped_frames or 0
    if dropped or not (as_json or as_csv):
        print(f"Sensed {counted(count, 'frame')}, and dropped {dropped:,}.", file=sys.stderr)


@contextmanager
def _given_up_if_interrupted() -> Iterator[None]:
    """A reader that has stalled would otherwise hold up the exit as well."""
    try:
        yield
    except KeyboardInterrupt:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        raise


@contextmanager
def _only_our_stderr() -> Iterator[None]:
    """libiio prints its own errors from the radio's thread. They are muted throughout, and ours go round that."""
    from isacrange.radio.libiio import muted

    usual = sys.stderr
    if id(usual) != id(sys.__stderr__):
        yield
        return
    with open(os.dup(2), "w", 1, usual.encoding, usual.errors) as sys.stderr, muted():
        try:
            yield
        finally:
            sys.stderr = usual
