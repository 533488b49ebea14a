"""Scene files, and the emulator that stands in for a radio. Only here do tests look inside it."""

import json
from pathlib import Path

from isacrange.emulator import transceiver as chip
from isacrange.emulator.scene import load_scene
from isacrange.emulator.server import running

__all__ = ["chip", "emulator", "scene", "target"]


def target(range_m, velocity_mps=0, **keys):
    return {"range_m": range_m, "velocity_mps": velocity_mps, **keys}


WALL = target(130, level_db=-80)


def scene(targets=(WALL,), path="scene.toml", **keys):
    """Writes a scene file."""

    def lines(table):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())

    Path(path).write_text("[[targets]]\n".join(map(lines, (keys, *targets))))
    return path


def emulator(beside=None, **keys):
    """A server on 127.0.0.1, for a `with` block. Its `device` shows what state the radio is in."""
    path = Path(scene(path=".emulator.toml", **{"seed": 0} | keys))
    loaded = load_scene(path)
    path.unlink()
    return running(loaded, beside=beside)
