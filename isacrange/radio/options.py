"""What a user asks of the radio, beyond the profile."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isacrange.core.errors import UsageError
from isacrange.emulator.scene import Scene


@dataclass(frozen=True, kw_only=True)
class RadioOptions:
    """They are those of `capture`. Options that exclude each other are refused here."""

    uri: str | None = None
    emulate: bool = False
    scene: str | Path | Scene | None = None
    allow_out_of_spec: bool = False
    seed: int | None = None
    payload: str | Path | None = None
    received: str | Path | None = None
    fresh_payload: bool = False
    tx: Any = None
    keep_raw: bool = False
    duration_s: float | str | None = None
    span_hz: str | tuple[float, float] | None = None
    listen: bool = False
    decode: bool = False

    def __post_init__(self) -> None:
        hops = self.span_hz is not None
        hears_a_real_radio = self.listen and not self.emulate
        if self.received and not (self.payload or hears_a_real_radio):
            raise UsageError("--received writes what a sender's --payload holds: give that file too")
        if self.received and (hops or (hears_a_real_radio and self.payload)):
            raise UsageError("with --received, leave out --span and, if another radio sends, --payload")
        if self.decode and not self.listen:
            raise UsageError("--decode is for another radio's payload: add --listen")
        if self.listen and (self.keep_raw or hops or self.fresh_payload):
            raise UsageError(
                "--keep-raw, --span and --fresh-payload are for a radio that sends: leave them or --listen out"
            )
        if self.emulate and self.uri is not None:
            raise UsageError("--uri and --emulate exclude each other: give one")
        if self.scene is not None and not self.emulate:
            raise UsageError("a scene and its targets are the emulator's: add --emulate")
        if hops and self.duration_s is not None:
            raise UsageError("--span and --duration exclude each other: give the --frames to take on each hop")
        if self.tx is not None and (self.payload or self.fresh_payload or self.received):
            raise UsageError("--tx is all that is sent: leave out --payload, --fresh-payload and --received")
