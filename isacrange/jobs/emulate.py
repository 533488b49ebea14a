"""The `emulate` job."""

from collections.abc import Callable
from contextlib import ExitStack

from isacrange.emulator.scene import Scene
from isacrange.emulator.server import running
from isacrange.radio.session import stop_requests
from isacrange.settings.options import PORT, SECOND_PORT


def serve(scene: Scene, port: int, second_port: int | None = None, *, announce: Callable[[str], None]) -> None:
    """Run one emulated radio or two until a signal comes. `announce` gets each address once all listen."""
    with stop_requests() as stop, ExitStack() as stack:
        servers = [stack.enter_context(running(scene, PORT.read(port, PORT.flag)))]
        if second_port is not None:
            second_port = SECOND_PORT.read(second_port, SECOND_PORT.flag)
            servers.append(stack.enter_context(running(scene, second_port, beside=servers[0])))
        for server in servers:
            announce(server.uri)
        while not stop.wait(0.2):
            pass
