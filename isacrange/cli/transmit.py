"""`isacrange transmit`."""

import sys
from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.settings import options as o


@takes(
    o.SECONDS, *o.WAVEFORM, o.TX_GAIN, o.PAYLOAD, o.FRESH_PAYLOAD, o.SEED, o.URI, o.EMULATE, o.OUT_OF_SPEC, o.PROFILE
)
def command(**given: Any) -> None:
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
