"""The emulated radio as its daemon sees it: attributes, two buffers, and a link that can fail."""

import errno
import threading
import time

import numpy as np

from isacrange.arrays import Array
from isacrange.emulator import transceiver as chip
from isacrange.emulator.air import Air
from isacrange.emulator.scene import Scene

MOST_SAMPLES = 1 << 22
_TIMED_OUT = 110  # Linux's number, wherever the emulator runs


class Stall(Exception):
    """The request gets no answer."""


class Device:
    """Safe to call from each connection's thread. A refusal is an OSError."""

    def __init__(self, scene: Scene, first: "Device | None" = None) -> None:
        """A second radio is given the `first`, and from then on each hears the other."""
        self.settings = chip.Transceiver(scene)
        self._scene, self._other = scene, first
        self._air: Air = Air(scene, self.settings, first._air if first else None)
        self._lock: threading.Lock = first._lock if first else threading.Lock()
        if first:
            first._other = self
        self._open: dict[str, bool] = {}  # whether each open buffer is cyclic
        self.kernel_buffers = 4
        self._stale, self._last_block = 0, b""
        self._epoch: float | None = None
        self._queued_at: float | None = None
        self.iiod_version = scene.iiod_version
        self.blocks = self.bytes_sent = 0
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
            if key != chip.RX_GAIN and (key != chip.TX_GAIN or self._scene.saturation_db is not None):
                retuned = key in (chip.RX_LO, chip.TX_LO, chip.TX_LO_OFF)
                self._air.reconfigure(
                    retuned_s=self._clock() if retuned and self._epoch else -np.inf if retuned else None
                )
            self._go_stale()

    def set_queue(self, device: str, blocks: int) -> None:
        if blocks < 1:
            raise OSError(errno.EINVAL, "no buffers")
        if device == chip.ADC:
            self.kernel_buffers = blocks

    def open(self, device: str, samples: int, cyclic: bool) -> None:
        with self._lock:
            if device not in (chip.ADC, chip.DAC) or samples < 1 or samples % 2:
                raise OSError(errno.EINVAL, "no such buffer")
            if samples > MOST_SAMPLES or device in self._open:
                raise OSError(errno.EBUSY if device in self._open else errno.ENOMEM, "cannot open")
            self._open[device] = cyclic
            if device == chip.ADC:
                self._stale, self._last_block, self._queued_at = 0, b"", None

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

    def pull(self, size: int, timeout_s: float) -> bytes:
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
            filling_s = size / 4 / self.settings.number(chip.RATE)
            if filling_s > timeout_s:
                raise OSError(_TIMED_OUT, "the block is not full yet")
            asked = time.monotonic()
            now = self._clock() if self._queued_at is None else self._queued_at
            block = self._receive(now, size // 4)
            if rng.random() < scene.broken_block_rate:
                cut = 2 * int(rng.integers(size // 4))
                block[cut:] = self._receive(now + rng.uniform(1e-3, 2e-3), size // 4)[cut:]
            if rng.random() < scene.short_block_rate:
                block = block[: 2 * int(rng.integers(size // 4))]
            self._stale, self._last_block = 0, block.tobytes()
            time.sleep(max(asked + filling_s - time.monotonic(), 0))
            self._queued_at = self._clock() if self.iiod_version else None  # 1.x queues a block again once it is sent
            self.bytes_sent += len(self._last_block)
            return self._last_block

    def _receive(self, time_s: float, count: int) -> Array:
        other = self._other
        heard = other._air.heard_by(self._air, time_s + other._clock() - self._clock(), count) if other else None
        return self._air.receive(time_s, count, heard)

    def _clock(self) -> float:
        """Seconds since the first transmission."""
        return time.monotonic() - self._epoch if self._epoch else 0.0

    def _go_stale(self) -> None:
        self._stale = min(self._scene.stale_buffers, self.kernel_buffers)
