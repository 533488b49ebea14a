"""`isacrange silence`."""

import sys

from isacrange.cli.common.flags import takes
from isacrange.settings import options as o


@takes(o.URI, o.PROFILE)
def command(uri: str | None, profile: str | None) -> None:
    """Turn a radio's transmitter off.

    For a radio that a killed program left sending. This tunes nothing and sends nothing.

    \b
    Example:
      isacrange silence --uri ip:192.168.2.1
    """
    from isacrange.jobs.silence import silence

    print(f"The transmitter at {silence(uri, profile)} is off.", file=sys.stderr)
