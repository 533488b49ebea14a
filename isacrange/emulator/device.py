"""The emulated radio as its daemon sees it: attributes, two buffers, and a link that can fail."""

import errno
import threading
import time
from collections import Counter

import numpy as np

from isacrange.core.arrays import Array
from isacrange.emulator import transceiver as chip
from isacrange.emulator.air import Air
from isacrange.emulator.clock import Clock
from isacrange.emulator.scene import BLOCK_BYTES, Scene

MOST_SAMPLES = 1 << 22
_TIMED_OUT = 110  # Linux's number, wherever the emulator runs


class Stall(Exception):
    """The request gets no answer."""


class Device:
    """Safe to call from each connection's thread. A refusal is an OSError."""

    def __init__(self, scene: Scene, first: "Device | None" = None) -> None:
        """A second radio is given the `first`, and from then on each hears the other."""
        self.settings = chip.Transceiver(scene)
        self.scene, self._other = scene, first
        self._air: Air = Air(scene, self.settings, first._air if first else None)
        self._lock: threading.Lock = first._lock if first else threading.Lock()
        if first:
            first._other = self
        self._open: dict[str, bool] = {}  # whether each open buffer is cyclic
        self._users: Counter[str] = Counter()
        self.kernel_buffers = 4
        self._stale, self._last_block = 0, b""
        self.clock: Clock = first.clock if first else Clock(seeded=scene.seed is not None)
        self.mask = 3
        """The receive buffer's: two bits for each channel, for I and Q."""
        self._queued_at: float | None = None
        self.iiod_version = scene.iiod_version
        self.blocks = self.bytes_sent = 0
        self.generation = 0
        """Rises when the link dies, which ends every connection made before."""

    @property
    def reachable(self) -> bool:
        return not self.generation or self.scene.reconnects

    @property
    def silent(self) -> bool:
        """Whether the transmitter is fully off: least gain, no buffer, no tones and no oscillator."""
        number = self.settings.number
        tones = any(number(key) for key in self.settings.values if key[3] == "scale")
        return (
            number(chip.TX_GAIN) == -89.75 and bool(number(chip.TX_LO_OFF)) and not tones and chip.DAC not in self._open
        )

    def read(self, key: chip.Key) -> str:
        return repr(self.clock.now()) if key == chip.CLOCK else self.settings.read(key)

    def write(self, key: chip.Key, text: str) -> None:
        with self._lock:
            self.settings.write(key, text)
            if key not in chip.RX_GAINS and (key != chip.TX_GAIN or self.scene.saturation_db is not None):
                retuned = key in (chip.RX_LO, chip.TX_LO, chip.TX_LO_OFF)
                self._air.reconfigure(
                    retuned_s=self.clock.now() if retuned and self.clock.started else -np.inf if retuned else None
                )
            self.clock.spend()
            self._go_stale()

    def set_queue(self, device: str, blocks: int) -> None:
        if blocks < 1:
            raise OSError(errno.EINVAL, "no buffers")
        if device in self._open:
            raise OSError(errno.EBUSY, "a buffer is open")
        if device == chip.ADC:
            self.kernel_buffers = blocks

    def open(self, device: str, samples: int, mask: int, cyclic: bool) -> None:
        with self._lock:
            both = device == chip.ADC and self.scene.channels > 1
            fast = (
                mask == 15 and self.scene.board == "pluto" and self.settings.number(chip.RATE) > chip.FASTEST_ON_TWO_HZ
            )
            if (
                device not in (chip.ADC, chip.DAC)
                or samples < 1
                or samples % 2
                or mask not in (3, *(12, 15) * both)
                or fast
            ):
                raise OSError(errno.EINVAL, "no such buffer")
            if samples > MOST_SAMPLES:
                raise OSError(errno.ENOMEM, "too long")
            if device in self._open and (cyclic or self._open[device]):  # any other buffer is shared
                raise OSError(errno.EBUSY, "in use")
            self._open[device] = cyclic
            self._users[device] += 1
            time.sleep(allocating_s := self.scene.allocation_s * (device == chip.ADC))
            self.clock.spend(allocating_s)
            if device == chip.ADC:
                self._stale, self._last_block, self._queued_at, self.mask = 0, b"", None, mask

    def close(self, device: str) -> None:
        with self._lock:
            self._users[device] -= 1
            if self._users[device] > 0:
                return
            self._open.pop(device, None)
            if device == chip.DAC:
                self._air.transmit(None)
                self._go_stale()

    def push(self, data: bytes) -> None:
        """A buffer that is not cyclic is over before any receive block can start."""
        with self._lock:
            if self._open.get(chip.DAC):
                self._air.transmit(np.frombuffer(data, "<i2"))
                self.clock.spend(link_bytes=len(data))
                self.clock.start()
                self._go_stale()

    def pull(self, size: int, timeout_s: float) -> bytes:
        """The next receive block. Time runs on between blocks, so what fell between them is lost, as over USB."""
        with self._lock:
            scene, rng = self.scene, self._air.rng
            self.blocks += 1
            if scene.stall_after_blocks is not None and self.blocks > scene.stall_after_blocks:
                raise Stall
            if scene.die_after_blocks is not None and self.blocks == scene.die_after_blocks + 1:
                self.generation += 1
                raise ConnectionResetError
            if self._stale and self._last_block:
                self._stale -= 1
                return self._last_block
            count = size // (2 * self.mask.bit_count())
            filling_s = count / self.settings.number(chip.RATE)
            if filling_s > timeout_s:
                raise OSError(_TIMED_OUT, "the block is not full yet")
            asked = time.perf_counter()
            now = self.clock.now() if self._queued_at is None else self._queued_at
            block = self._receive(now, count)
            most = BLOCK_BYTES[scene.board] * count // size  # iiod fills a longer request from the next block
            if rng.random() < scene.broken_block_rate or most < count:
                cut = most if most < count else int(rng.integers(count))
                block[cut:] = self._receive(now + rng.uniform(1e-3, 2e-3), count)[cut:]
            if rng.random() < scene.short_block_rate:
                block = block[: int(rng.integers(count))]
            self._stale, self._last_block = 0, block.tobytes()
            time.sleep(max(asked + filling_s - time.perf_counter(), 0))
            self.clock.spend(filling_s, block.nbytes)
            self._queued_at = self.clock.now() if self.iiod_version else None  # 1.x queues a block once it is sent
            self.bytes_sent += block.nbytes
            return self._last_block

    def _receive(self, time_s: float, count: int) -> Array:
        channels = [channel for channel in (0, 1) if self.mask >> 2 * channel & 1]
        heard = self._other._air.heard_by(self._air, time_s, count, channels) if self._other else None
        return self._air.receive(time_s, count, channels, heard)

    def _go_stale(self) -> None:
        self._stale = min(self.scene.stale_buffers, self.kernel_buffers)
