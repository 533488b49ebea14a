"""The AD9363 behind pyadi-iio, with the client's traps covered. Every setting is read back."""

import errno
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.arrays import Array
from isacrange.errors import IsacError, UsageError, switching_on
from isacrange.radio import libiio

MOST_SAMPLES = 1 << 22
ADC_FULL_SCALE = 2048
LEAST_TX_GAIN_DB = -89.75
_TIMEOUT_MS = 3000


@dataclass(frozen=True)
class Tuning:
    carrier_hz: float
    sample_rate_hz: float
    bandwidth_hz: float

    def check(self, *, allow_out_of_spec: bool) -> None:
        """Refuse what the driver cannot do and, unless allowed, what the AD9363 is not rated for."""
        if not 521e3 <= self.sample_rate_hz <= 61.44e6:
            raise UsageError(
                f"the waveform needs {self.sample_rate_hz / 1e6:g} MS/s, and the radio does 0.521 to 61.44: "
                "choose another --bandwidth or profile"
            )
        for name, value, least, most in (
            ("carrier", self.carrier_hz, 325, 3800),
            ("bandwidth", self.bandwidth_hz, 0.2, 20),
        ):
            if not allow_out_of_spec and not least <= round(value) / 1e6 <= most:
                raise UsageError(
                    f"a {name} of {value / 1e6:g} MHz is outside the AD9363's rating of {least} to {most} MHz: "
                    f"change it, or {switching_on('--allow-out-of-spec')}"
                )

    @property
    def rx_gain_limits_db(self) -> tuple[int, int]:
        """The driver has one gain table for each of three bands."""
        return (-1, 73) if self.carrier_hz <= 1.3e9 else (-3, 71) if self.carrier_hz <= 4e9 else (-10, 62)


class Pluto:
    """An open radio. Get one from `connect`, which sees to it that the transmitter ends up off."""

    def __init__(self, uri: str) -> None:
        adi, _ = libiio.load()
        self.uri = uri
        try:
            with libiio.muted():
                self._sdr = adi.Pluto(uri)
                self._sdr.ctx.set_timeout(_TIMEOUT_MS)
        except Exception as error:  # pyadi-iio raises bare exceptions, with the errno in their context
            cause = getattr(error.__context__, "strerror", None) or error
            raise IsacError(f"no radio at {uri} ({cause}): check the cable and --uri, or try --emulate") from None
        self.model = str(self._sdr.ctx.attrs.get("hw_model", "unknown"))
        self.read_back: dict[str, Any] = {"uri": uri, "model": self.model}
        self.read_back |= {
            key: self._sdr.ctx.attrs.get(name) for key, name in (("serial", "hw_serial"), ("firmware", "fw_version"))
        }

    @contextmanager
    def _talking(self, about: str) -> Iterator[None]:
        with libiio.muted():
            try:
                yield
                return
            except OSError as error:
                code = error.errno or errno.EIO
                # Its frames hold one of libiio's buffers, which crashes Python if it outlives the context.
                traceback.clear_frames(error.__traceback__)
        if code in (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOMEM):
            raise IsacError(f"the radio refused {about} ({os.strerror(code)}): choose a value that it supports")
        if code == errno.EBUSY:
            raise IsacError(f"the radio at {self.uri} is busy: stop the other program that uses it")
        raise IsacError(
            f"the radio at {self.uri} stalled or the link was lost ({os.strerror(code)}): check cable and power"
        )

    def _set(self, name: str, attribute: str, value: float | str, tolerance: float = 0) -> None:
        with self._talking(f"{name} = {value}"):
            setattr(self._sdr, attribute, value)
            actual = getattr(self._sdr, attribute)
        if actual != value and (isinstance(value, str) or abs(actual - value) > tolerance):
            raise IsacError(f"the radio set {name} to {actual} and not to {value}: choose a value that it supports")
        self.read_back[name] = actual

    def _power(self, oscillator: str, on: bool) -> None:
        self._sdr._set_iio_attr(oscillator, "powerdown", True, int(not on))

    def configure(self, tuning: Tuning) -> None:
        """Tune with the transmitter at its least gain, since the chip calibrates with a burst on air."""
        self.set_tx_gain(LEAST_TX_GAIN_DB)
        with self._talking("the start-up settings"):
            self._sdr.dds_scales = [0] * 4
            self._sdr.loopback = 0
            # The calibrations need both oscillators, and an earlier run leaves one off.
            self._power("altvoltage0", True)
            self._power("altvoltage1", True)
            self._sdr._rxadc.set_kernel_buffers_count(1)  # no queue, so a block is as fresh as its request
        self._set("sample_rate_hz", "sample_rate", round(tuning.sample_rate_hz), 8)
        for side in ("rx", "tx"):
            self._set(f"{side}_bandwidth_hz", f"{side}_rf_bandwidth", round(tuning.bandwidth_hz), 1)
            self._set(f"{side}_lo_hz", f"{side}_lo", round(tuning.carrier_hz), 10)
        self._set("gain_mode", "gain_control_mode_chan0", "manual")

    def set_tx_gain(self, gain_db: float) -> None:
        self._set("tx_gain_db", "tx_hardwaregain_chan0", float(gain_db), 0.25)
        self._drop_queued()

    def set_rx_gain(self, gain_db: float) -> None:
        self._set("rx_gain_db", "rx_hardwaregain_chan0", float(gain_db), 1)
        self._drop_queued()

    def _drop_queued(self) -> None:
        with libiio.muted():
            self._sdr.rx_destroy_buffer()

    def transmit(self, samples: Array) -> None:
        """Repeat `samples`, whose full scale is 1, until told otherwise."""
        # tx() would truncate and wrap. The DAC takes the top 12 bits, and a buffer an even count.
        rails = np.clip(np.rint(samples.astype(np.complex64).view(np.float32) * 2048), -2048, 2047) * 16
        with self._talking(f"a transmit buffer of {len(samples)} samples"):
            self._sdr.tx_destroy_buffer()
            self._sdr.tx_cyclic_buffer = True
            self._sdr.tx(np.tile(rails.view(np.complex64), 1 + len(samples) % 2))
        self._drop_queued()

    def receive(self, count: int) -> Array:
        """One block in ADC counts. It may be short, and never joins on to the one before."""
        with self._talking(f"a receive buffer of {count} samples"):
            self._sdr.rx_buffer_size = count
            return self._sdr.rx().astype(np.complex64)

    def silence(self) -> bool:
        """Turn the transmitter off and let go of the radio. Returns whether the radio confirmed it."""
        with libiio.muted():
            try:
                self._sdr.tx_hardwaregain_chan0 = LEAST_TX_GAIN_DB
                self._sdr.dds_scales = [0] * 4  # without a buffer, the DAC falls back to its tones
                self._sdr.tx_destroy_buffer()
                self._power("altvoltage1", False)
            except OSError:
                return False
            finally:
                self._sdr.tx_destroy_buffer()
                self._sdr.rx_destroy_buffer()
                self._sdr = None  # hang up while muted
        return True


@contextmanager
def connect(uri: str) -> Iterator[Pluto]:
    """The radio at `uri`. However the block ends, the transmitter is turned off, over a new connection if need be."""
    radio, failure = Pluto(uri), None
    try:
        yield radio
    except IsacError as error:
        failure = error
    finally:
        silent = radio.silence()
        if not silent:
            with suppress(IsacError):
                silent = Pluto(uri).silence()
    if not silent:
        raise IsacError(f"{failure or 'the link was lost'}; the transmitter may still be on, so unplug the radio")
    if failure:
        raise failure
