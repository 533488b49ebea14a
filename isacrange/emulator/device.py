"""The emulated radio as its daemon sees it: attributes, two buffers, and a link that can fail."""

import errno
import threading
import time

import numpy as np

from isacrange.emulator import transceiver as chip
from isacrange.emulator.air import Air
from isacrange.emulator.scene import Scene

MOST_SAMPLES = 1 << 22


class Stall(Exception):
    """The request gets no answer."""


class Device:
    """Safe to call from each connection's thread. A refusal is an OSError."""

    def __init__(self, scene: Scene) -> None:
        self.settings = chip.Transceiver(scene.chip)
        self._scene, self._air = scene, Air(scene, self.settings)
        self._lock = threading.Lock()
        self._open: dict[str, bool] = {}  # whether each open buffer is cyclic
        self._queued = 4
        self._stale, self._last_block = 0, b""
        self._epoch: float | None = None
        self.blocks = 0
        self.generation = 0
        """Rises when the link dies, which ends every connection made before."""

    @property
    def reachable(self) -> bool:
        return not self.generation or self._scene.reconnects

    @property
    def silent(self) -> bool:
        """Whether the transmitter is fully off: least gain, no buffer, no tones and no oscillator."""
        number = self.settings.number
        tones = any(number(key) for key in self.settings.values if key[3] == "scale")
        return (
            number(chip.TX_GAIN) == -89.75 and bool(number(chip.TX_LO_OFF)) and not tones and chip.DAC not in self._open
        )

    def write(self, key: chip.Key, text: str) -> None:
        with self._lock:
            self.settings.write(key, text)
            if key not in (chip.RX_GAIN, chip.TX_GAIN):
                self._air.reconfigure(retuned=key in (chip.RX_LO, chip.TX_LO, chip.TX_LO_OFF))
            self._go_stale()

    def set_queue(self, device: str, blocks: int) -> None:
        if blocks < 1:
            raise OSError(errno.EINVAL, "no buffers")
        if device == chip.ADC:
            self._queued = blocks

    def open(self, device: str, samples: int, cyclic: bool) -> None:
        with self._lock:
            if device not in (chip.ADC, chip.DAC) or samples < 1 or samples % 2:
                raise OSError(errno.EINVAL, "no such buffer")
            if samples > MOST_SAMPLES or device in self._open:
                raise OSError(errno.EBUSY if device in self._open else errno.ENOMEM, "cannot open")
            self._open[device] = cyclic
            if device == chip.ADC:
                self._stale, self._last_block = 0, b""

    def close(self, device: str) -> None:
        with self._lock:
            self._open.pop(device, None)
            if device == chip.DAC:
                self._air.transmit(None)
                self._go_stale()

    def push(self, data: bytes) -> None:
        """A buffer that is not cyclic is over before any receive block can start."""
        with self._lock:
            if self._open.get(chip.DAC):
                self._air.transmit(np.frombuffer(data, "<i2"))
                self._epoch = self._epoch or time.monotonic()
                self._go_stale()

    def pull(self, size: int) -> bytes:
        """The next receive block. Time runs on between blocks, so what fell between them is lost, as over USB."""
        with self._lock:
            scene, rng = self._scene, self._air.rng
            self.blocks += 1
            if scene.stall_after_blocks is not None and self.blocks > scene.stall_after_blocks:
                raise Stall
            if scene.die_after_blocks is not None and self.blocks == scene.die_after_blocks + 1:
                self.generation += 1
                raise ConnectionResetError
            if self._stale and self._last_block:
                self._stale -= 1
                return self._last_block
            now = time.monotonic()
            block = self._air.receive(now - (self._epoch or now), size // 4)
            if rng.random() < scene.broken_block_rate:
                cut = 2 * int(rng.integers(size // 4))
                block[cut:] = self._air.receive(now - (self._epoch or now) + rng.uniform(1e-3, 2e-3), size // 4)[cut:]
            if rng.random() < scene.short_block_rate:
                block = block[: 2 * int(rng.integers(size // 4))]
            self._stale, self._last_block = 0, block.tobytes()
            return self._last_block

    def _go_stale(self) -> None:
        self._stale = min(self._scene.stale_buffers, self._queued)
