"""The `emulate` job."""

from collections.abc import Callable

from isacrange.emulator.scene import Scene
from isacrange.emulator.server import running
from isacrange.radio.session import stop_requests
from isacrange.settings.options import PORT


def serve(scene: Scene, port: int, *, announce: Callable[[str], None]) -> None:
    """Run an emulator until a signal comes. `announce` gets its address once it listens."""
    with stop_requests() as stop, running(scene, PORT.read(port, PORT.flag)) as server:
        announce(server.uri)
        while not stop.wait(0.2):
            pass
