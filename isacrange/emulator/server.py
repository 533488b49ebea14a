"""The text protocol of IIOD 0.x, served on the loopback address only."""

import errno
import math
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from isacrange.core.errors import IsacError
from isacrange.emulator.context import describe
from isacrange.emulator.device import MOST_SAMPLES, Device, Stall
from isacrange.emulator.scene import Scene
from isacrange.emulator.transceiver import ADC, DAC, Key

_HOST = "127.0.0.1"
_BEAT_S, _MOST_BEATS = 0.5, 1200
_NOT_SUPPORTED = 95  # Linux's number, wherever the emulator runs
_LONGEST_VALUE = 1 << 16


class Emulator(socketserver.ThreadingTCPServer):
    """One radio, shared by all connections."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, scene: Scene, port: int, beside: "Emulator | None") -> None:
        self.device: Device = Device(scene, beside.device if beside else None)
        self.timeout_s = math.inf
        """iiod has one context, and so one time-out, for all its connections."""
        try:
            super().__init__((_HOST, port), _Connection)
        except OSError as error:
            raise IsacError(
                f"cannot listen on port {port} ({error.strerror}): choose another port, or 0 for any"
            ) from None

    @property
    def uri(self) -> str:
        return f"ip:{_HOST}:{self.server_address[1]}"


@contextmanager
def running(scene: Scene, port: int = 0, *, beside: Emulator | None = None) -> Iterator[Emulator]:
    """An emulator that serves in the background until the block ends. It may stand `beside` another, in one scene."""
    with Emulator(scene, port, beside) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def _key(words: list[str]) -> Key:
    device, *middle, name = words
    side, channel = [*middle, "", ""][:2]
    return device, side.upper(), channel, name


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: Emulator

    def handle(self) -> None:
        device = self.server.device
        generation = device.generation
        self._buffers: set[str] = set()
        with suppress(ConnectionError):
            while device.reachable and (line := self.rfile.readline(1024)) and device.generation == generation:
                words = line.decode("ascii", "replace").split()
                if words[:1] == ["EXIT"]:
                    break
                if words:
                    self._answer(words[0].upper(), words[1:])
        for name in self._buffers:
            device.close(name)

    def _answer(self, verb: str, words: list[str]) -> None:
        try:
            self.wfile.write(self._reply(verb, words))
        except ConnectionError:
            raise
        except Stall:
            pass
        except OSError as error:
            self.wfile.write(
                b"-%d\n" % (_NOT_SUPPORTED if error.errno == errno.EOPNOTSUPP else error.errno or errno.EIO)
            )
        except (ValueError, IndexError):
            self.wfile.write(b"-%d\n" % errno.EINVAL)

    def _reply(self, verb: str, words: list[str]) -> bytes:
        device = self.server.device
        if verb in ("PRINT", "READ"):
            value = (
                describe(device.settings.values, device.scene)
                if verb == "PRINT"
                else device.read(_key(words)).encode() + b"\0"
            )
            return b"%d\n%b\n" % (len(value), value)
        if verb == "VERSION":
            return b"1.0.emulate\n" if device.iiod_version else b"0.25.emulate\n"
        if verb == "WRITE":
            data = self._take(int(words[-1]), _LONGEST_VALUE)
            device.write(_key(words[:-1]), data.rstrip(b"\0").decode())
            return b"%d\n" % len(data)
        if verb in ("READBUF", "WRITEBUF"):
            return self._stream(words[0], int(words[1]), ADC if verb == "READBUF" else DAC)
        if verb == "GETTRIG":
            raise OSError(errno.ENOENT, "no trigger")
        if verb == "SET":
            device.set_queue(words[0], int(words[2]))
        elif verb == "OPEN":
            device.open(words[0], int(words[1]), int(words[2], 16), "CYCLIC" in words)
            self._buffers.add(words[0])
        elif verb == "CLOSE" and words[0] in self._buffers:
            self._buffers.remove(words[0])
            device.close(words[0])
        elif verb == "TIMEOUT":
            self.server.timeout_s = int(words[0]) / 1000 or math.inf
        else:
            raise ValueError(verb)
        return b"0\n"

    def _stream(self, name: str, size: int, expected: str) -> bytes:
        if name != expected or name not in self._buffers:
            raise OSError(errno.EBADF, "not open")
        if size % 4 or not 0 < size <= 8 * MOST_SAMPLES:
            raise ValueError(size)
        if name == DAC:
            self.wfile.write(b"0\n")
            data = self._take(size, size)
            with self._keeping_alive():
                self.server.device.push(data)
            return b"%d\n" % size
        with self._keeping_alive():
            block = self.server.device.pull(size, self.server.timeout_s)
        head = b"%d\n%08x\n" % (len(block), self.server.device.mask) if block else b""
        return head + block + (b"0\n" if len(block) < size else b"")

    @contextmanager
    def _keeping_alive(self) -> Iterator[None]:
        """A busy computer may take longer to compute a block than libiio waits. It skips empty lines, and waits on."""
        done = threading.Event()

        def beat() -> None:
            with suppress(OSError):
                for _ in range(_MOST_BEATS):
                    if done.wait(_BEAT_S):
                        break
                    self.wfile.write(b"\n")

        (thread := threading.Thread(target=beat, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _take(self, size: int, most: int) -> bytes:
        if not 0 <= size <= most or len(data := self.rfile.read(size)) < size:
            raise ConnectionResetError  # the stream cannot be put in step again
        return data
