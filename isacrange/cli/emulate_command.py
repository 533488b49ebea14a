from typing import Annotated

import typer

from isacrange.cli import options as o


def command(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="PORT", help="0 picks a free one.")] = 30431,
    targets: o.Targets = None,
    velocities: o.Velocities = None,
    leakage: o.Leakage = None,
    scene: o.SceneName = None,
    seed: o.Seed = None,
) -> None:
    """Run a software AD9363 on 127.0.0.1.

    Prints its address, and serves until Ctrl-C. By default it sees a wall at 130 m, 40 dB under the leakage.

    \b
    Example:
      isacrange emulate --port 30432 --targets 130 &
      isacrange capture --uri ip:127.0.0.1:30432
    """
    from isacrange.emulator.scene import load_scene
    from isacrange.emulator.server import running
    from isacrange.radio.session import stop_requests

    loaded = load_scene(scene, targets_m=targets, velocities_mps=velocities, leakage_db=leakage, seed=seed)
    with stop_requests() as stop, running(loaded, port) as server:
        print(server.uri, flush=True)
        while not stop.wait(0.2):
            pass
