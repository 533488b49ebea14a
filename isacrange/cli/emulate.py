"""`isacrange emulate`."""

from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import print_path
from isacrange.settings import options as o


@takes(o.PORT, o.SECOND_PORT, *o.EMULATED, o.POSITIONS, o.SCENE, o.SEED)
def command(port: int, second_port: int | None, scene: str | None, **given: Any) -> None:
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
