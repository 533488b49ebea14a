from typing import Annotated

from isacrange.cli import options as o
from isacrange.cli.output import print_path


def command(
    path: o.File,
    output: o.Output,
    advance: Annotated[
        o.Text, o.text("--advance", metavar="S", help="How early the FFT window starts, such as 0.8us.")
    ] = None,
    force: o.Force = False,
) -> None:
    """Demodulate a capture's raw IQ again.

    \b
    Example:
      isacrange capture --emulate --frames 3 --keep-raw -o raw.h5
      isacrange demodulate raw.h5 --advance 0.8us -o again.h5
    """
    from isacrange.stages.demodulating import demodulate_file

    print_path(demodulate_file(path, output, advance_s=advance, force=force))
