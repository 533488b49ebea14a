"""`isacrange transmit`."""

import sys
from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import refuse, split_off, takes
from isacrange.cli.common.output import print_path
from isacrange.core.errors import UsageError
from isacrange.settings import options as o

_OUTPUT = o.OUTPUT.saying(
    "Open no radio, and write one frame for another radio to repeat: .cf32, .cs16, .sigmf-meta, or - for stdout.",
    required=False,
    dash=True,
)
_RADIO = (o.SECONDS, o.URI, o.EMULATE, o.TX_GAIN, o.FRESH_PAYLOAD, o.OUT_OF_SPEC)
_ANOTHER_RADIO = (o.SAMPLE_TYPE, o.SAMPLE_RATE, o.FULL_SCALE, o.FORCE)


@takes(
    *("Our radio", *_RADIO),
    *("Another radio", _OUTPUT, *_ANOTHER_RADIO),
    *("Waveform", *o.WAVEFORM, o.GRID, o.PAYLOAD, o.SEED, o.PROFILE),
)
def command(output: Path | None, **given: Any) -> None:
    """Send OFDM frames for another radio to listen to.

    Records nothing. The transmitter is turned off at the end, and at Ctrl-C. The seed is 0 by default, as a
    listener's is.

    \b
    Examples:
      isacrange transmit --uri ip:192.168.2.1 --seconds 60 &
      isacrange capture --uri ip:192.168.3.1 --listen
      isacrange transmit -o frame.cf32
    """
    from isacrange.jobs.transmit import transmit

    if output:
        refuse(given, "for our own radio, which -o does not open", *_RADIO)
        _write(output, given)
        return
    refuse(given, "for -o", *_ANOTHER_RADIO)
    seconds = transmit(on_air=lambda: print("On air. Ctrl-C stops it.", file=sys.stderr, flush=True), **given)
    print(f"The transmitter is off again, after {seconds:.1f} s.", file=sys.stderr)


def _write(output: Path, given: dict[str, Any]) -> None:
    from isacrange.formats.iq.writing import as_bytes
    from isacrange.jobs.transmit import full_scale_of, waveform_of, write_waveform
    from isacrange.settings import profile as profiles

    data = split_off(given, o.SEED, o.PAYLOAD, o.GRID)
    form = split_off(given, o.SAMPLE_TYPE, o.FULL_SCALE, o.FORCE)
    profile = profiles.for_another_radio(given.pop("profile"), given)
    if str(output) != "-":
        print_path(write_waveform(output, profile, **form, **data))
    elif sys.stdout.isatty():
        raise UsageError("-o - writes raw samples, which a terminal cannot show: send them to a pipe, or name a file")
    else:
        samples = waveform_of(profile, **data)
        sys.stdout.buffer.write(as_bytes(samples, form["sample_type"] or "cf32_le", full_scale_of(form["full_scale"])))
    numerology = profiles.numerology_of(profile)
    print(
        f"Repeat these samples without a gap, at exactly {numerology.sample_rate_hz / 1e6:.8g} MS/s. They then fill "
        f"{numerology.bandwidth_hz / 1e6:.4g} MHz. If the radio gives another rate, name it with --sample-rate.",
        file=sys.stderr,
    )
