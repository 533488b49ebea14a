"""The AD9363 behind pyadi-iio, with the client's traps covered. Every setting is read back."""

import errno
import json
import os
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, switching_on
from isacrange.radio import libiio
from isacrange.radio.endings import last_call
from isacrange.simulation.truth import Course

MOST_SAMPLES = 1 << 22
BLOCK_BYTES = 16 << 20
"""The kernel's usual limit. iiod fills a longer request from two captures, and says nothing. A Pluto allows 64 MiB."""
ADC_FULL_SCALE = 2048
LEAST_TX_GAIN_DB = -89.75
_TIMEOUT_S = 3.0
_SLOWEST_LINK_HZ = 0.4e6
_USUAL_KERNEL_BUFFERS = 4
_FASTEST_ON_TWO_CHANNELS_HZ = 30.72e6
# The radio runs Linux, and sends its numbers. Those up to 34 are the same on every system.
_LINUX_ERRORS = {95: errno.EOPNOTSUPP, 104: errno.ECONNRESET, 110: errno.ETIMEDOUT}
# On Windows, pylibiio reports a buffer that it could not make with the system's last error.
_WINDOWS_ERRORS = {8: errno.ENOMEM, 87: errno.EINVAL, 170: errno.EBUSY, 10054: errno.ECONNRESET, 10060: errno.ETIMEDOUT}
_PORTS = {"rx_port": (False, "A_BALANCED"), "tx_port": (True, "A")}
_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_TWO_CHANNELS = (
    "fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv compatible ad9361; "
    "fw_setenv mode 2r2t; reboot"
)
_STILL_ON = "the transmitter may still be on, so unplug the radio"
_FINDING = "check the cable, and --uri against `iio_info -s`; a Mac needs the Pluto's USB mode set to CDC-NCM"


@dataclass(frozen=True)
class Tuning:
    carrier_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    receivers: int = 1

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
    def filter_gain_db(self) -> float:
        """The taps that pyadi-iio loads add up to 2, and up to 20 MS/s they interpolate by 4 and not by 2."""
        return -6.02 if round(self.sample_rate_hz) <= 20e6 else 0.0

    @property
    def rx_gain_limits_db(self) -> tuple[int, int]:
        """The driver has one gain table for each of three bands."""
        return (-1, 73) if self.carrier_hz <= 1.3e9 else (-3, 71) if self.carrier_hz <= 4e9 else (-10, 62)


def error_code(number: int | None, *, windows: bool) -> int:
    """This system's errno for what libiio reported."""
    return (_LINUX_ERRORS | (_WINDOWS_ERRORS if windows else {})).get(number or 0, number or errno.EIO)


class Pluto:
    """An open radio. Get one from `connect`, which sees to it that the transmitter ends up off."""

    def __init__(self, uri: str, receivers: int = 1) -> None:
        adi, _ = libiio.load()
        self.uri = uri
        self._turn = threading.RLock()
        """Held by the thread that talks to the radio. Another may have to silence it at any moment."""
        try:
            with libiio.muted():
                self._sdr = (adi.ad9363 if receivers > 1 else adi.Pluto)(uri)
                self._sdr.ctx.set_timeout(round(1000 * _TIMEOUT_S))
        except Exception as error:  # pyadi-iio raises bare exceptions, with the errno in their context
            cause = getattr(error.__context__, "strerror", None) or error
            raise IsacError(f"no radio at {uri} ({cause}): {_FINDING}") from None
        self._second_transmitter = self._has(self._sdr._ctrl, "voltage1", True, "hardwaregain")
        self._requeues = self._sdr.ctx.version[0] >= 1
        self._block = 0
        self._channels = range(receivers)
        self._clock = self._sdr._ctrl.debug_attrs.get("emulated_time_s")
        self.found: dict[str, tuple[str, float]] = {}
        """The gain mode and the gain of each receiver that was taken over, to be put back."""
        self.model = str(self._sdr.ctx.attrs.get("hw_model", "unknown"))
        targets = self._sdr.ctx.attrs.get("emulated_targets")
        self.truth = (
            None
            if targets is None
            else [Course(np.zeros(1), np.array([[*row[:3], np.nan]]), across_mps=row[3]) for row in json.loads(targets)]
        )
        """The emulator's targets, on its own clock."""
        self.sender: Pluto | None = None
        """For an emulated listener: the radio that it hears."""
        self.asked_s = 0.0
        """When the last block began, on the clock of `now`."""
        self._silent = False
        self.in_use = False
        """Whether another program has the radio, which must then be left as it is."""
        self.read_back: dict[str, Any] = {"uri": uri, "model": self.model}
        self.read_back |= {
            key: self._sdr.ctx.attrs.get(name) for key, name in (("serial", "hw_serial"), ("firmware", "fw_version"))
        }

    @staticmethod
    def _has(device: Any, channel: str, output: bool, attribute: str) -> bool:
        found = device.find_channel(channel, output)
        return bool(found) and attribute in found.attrs

    @contextmanager
    def _talking(self, about: str) -> Iterator[None]:
        with self._turn, libiio.muted():
            if self._sdr is None:
                raise IsacError("stopped by a signal")
            try:
                yield
                return
            except OSError as error:
                code = error_code(error.errno, windows=os.name == "nt")
                # Its frames hold one of libiio's buffers, which crashes Python if it outlives the context.
                traceback.clear_frames(error.__traceback__)
        if code in (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOMEM):
            raise IsacError(f"the radio refused {about} ({os.strerror(code)}): choose a value that it supports")
        if code == errno.EBUSY:
            raise IsacError(f"the radio at {self.uri} is busy: stop the other program that uses it")
        if os.name == "nt" and "buffer" in about:  # libiio sets errno, and pylibiio reads another number there
            raise IsacError(
                f"the radio at {self.uri} gave no {about[2:]}: it is busy, refused it, or the link was lost; stop any "
                "other program that uses it, and check cable and power"
            )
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

    def _hush(self) -> None:
        """Least gain and no tones, on every channel: one that is in no buffer falls back to the tone generator."""
        self._sdr.tx_hardwaregain_chan0 = LEAST_TX_GAIN_DB
        if self._second_transmitter:
            self._sdr._set_iio_attr_float("voltage1", "hardwaregain", True, LEAST_TX_GAIN_DB)
        self._sdr.dds_scales = [0] * len(self._sdr._txdac.channels)

    def configure(self, tuning: Tuning) -> None:
        """Tune first and at the least gain: a new rate or bandwidth makes the chip calibrate, with a burst on air."""
        with self._talking("the start-up settings"):
            if len(self._channels) > 1 and not self._sdr._rxadc.find_channel("voltage2"):
                raise IsacError(
                    f"the radio at {self.uri} is in one-channel mode: on a Pluto of revision C or D, its owner can "
                    f"log in and run `{_TWO_CHANNELS}`; otherwise leave out --positions"
                )
            self._claim()
            self._hush()
            remarks = self._check_state()
            self._sdr.rx_enabled_channels = list(self._channels)
            self._sdr.tx_enabled_channels = [0]
            for channel in self._channels:
                settings = (
                    getattr(self._sdr, f"{name}_chan{channel}") for name in ("gain_control_mode", "rx_hardwaregain")
                )
                self.found[f"voltage{channel}"] = next(settings), next(settings)
            self._sdr.loopback = 0
            # The calibrations need both oscillators, and an earlier run leaves one off.
            self._power("altvoltage0", True)
            self._power("altvoltage1", True)
        for remark in remarks:
            notes.warn(remark)
        self.set_tx_gain(LEAST_TX_GAIN_DB)
        self.tune(tuning.carrier_hz)
        self._set_rate(round(tuning.sample_rate_hz))
        for side in ("rx", "tx"):
            self._set(f"{side}_bandwidth_hz", f"{side}_rf_bandwidth", round(tuning.bandwidth_hz), 1)
        for channel in self._channels:
            self._set("gain_mode", f"gain_control_mode_chan{channel}", "manual")

    def _claim(self) -> None:
        """Ask for no queue, so that a block is as fresh as its request.

        iiod would let us retune under another program's buffer. But it refuses this, on either side, meanwhile.
        """
        try:
            self._sdr._txdac.set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)
            self._sdr._rxadc.set_kernel_buffers_count(1)
        except OSError as error:
            self.in_use = error.errno == errno.EBUSY
            raise

    def _check_state(self) -> list[str]:
        """Record what another program may have changed, wake the chip if it sleeps, and return any warnings."""
        chip = self._sdr._ctrl
        remarks = []
        state = chip.attrs.get("ensm_mode")
        if state:
            if state.value != "fdd":
                with suppress(OSError):
                    state.value = "fdd"
            mode = state.value
            if mode != "fdd":
                raise IsacError(
                    f"the radio at {self.uri} is in TDD mode (ensm_mode is {mode}), and cannot send and receive at "
                    "once: unplug it and plug it in again"
                )
            self.read_back["ensm_mode"] = mode
        for name, (output, usual) in _PORTS.items():
            if self._has(chip, "voltage0", output, "rf_port_select"):
                self.read_back[name] = port = chip.find_channel("voltage0", output).attrs["rf_port_select"].value
                if port != usual:
                    remarks.append(
                        f"the radio's rf_port_select is {port}, and not {usual}: restart it unless that is meant"
                    )
        for name in _TRACKING:
            if self._has(chip, "voltage0", False, name):
                self.read_back[name] = int(chip.find_channel("voltage0", False).attrs[name].value)
        return remarks

    def now(self) -> float:
        """Seconds on the host's steady clock or, for the emulator, on its scene's."""
        with self._talking("a question"):
            return float(self._clock.value) if self._clock else time.perf_counter()

    def stop_transmit_oscillator(self) -> None:
        """For a radio that only listens: its carrier would leak even at the least gain."""
        with self._talking("turning the transmit oscillator off"):
            self._power("altvoltage1", False)

    def check_link(self) -> None:
        """Raises IsacError if the radio no longer answers."""
        with self._talking("a question"):
            _ = self._sdr.tx_hardwaregain_chan0

    def tune(self, carrier_hz: float) -> None:
        for side in ("rx", "tx"):
            self._set(f"{side}_lo_hz", f"{side}_lo", round(carrier_hz), 10)
        self._drop_queued()

    def _set_rate(self, rate_hz: int) -> None:
        try:
            self._set("sample_rate_hz", "sample_rate", rate_hz, 8)
        except IsacError as error:
            if "refused" not in str(error) or not self._second_transmitter or rate_hz <= _FASTEST_ON_TWO_CHANNELS_HZ:
                raise
            raise IsacError(
                f"the radio refused {rate_hz / 1e6:g} MS/s: a Pluto in two-channel mode (2r2t) stops at 30.72; "
                "set it to 1r1t, or choose a profile with a lower rate"
            ) from None
        with self._talking("the streams' sample rate"):  # another program may have left their divide-by-8 on
            for device, output in ((self._sdr._rxadc, False), (self._sdr._txdac, True)):
                if self._has(device, "voltage0", output, "sampling_frequency_available"):
                    self._sdr._set_iio_attr(
                        "voltage0", "sampling_frequency", output, int(self.read_back["sample_rate_hz"]), device
                    )

    def set_tx_gain(self, gain_db: float) -> None:
        self._set("tx_gain_db", "tx_hardwaregain_chan0", float(gain_db), 0.25)
        self._drop_queued()

    def set_rx_gain(self, gain_db: float) -> None:
        for channel in self._channels:
            self._set("rx_gain_db", f"rx_hardwaregain_chan{channel}", float(gain_db), 1)
        self._drop_queued()

    def _drop_queued(self) -> None:
        with self._talking("emptying the queue"):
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
        """One block in ADC counts, with a row for each of two receivers. It may be short, and never joins the last."""
        if 4 * count * len(self._channels) > BLOCK_BYTES and "pluto" not in self.model.lower():
            raise IsacError(
                f"a frame on two receivers needs a block of over {BLOCK_BYTES >> 20} MiB, which only a Pluto is known "
                "to take whole: use fewer --symbols"
            )
        fast = len(self._channels) > 1 and self.read_back["sample_rate_hz"] > _FASTEST_ON_TWO_CHANNELS_HZ
        with self._talking("two receivers at over 30.72 MS/s" if fast else f"a receive buffer of {count} samples"):
            # iiod 1.x refills a block as soon as it has sent it, so the next would be older than its request.
            if count != self._block or self._requeues:
                self._sdr.rx_destroy_buffer()
                self._sdr.rx_buffer_size = self._block = count
                # The radio gets half of our time-out, and must fill the block within it.
                waiting_s = (
                    3 * count / self.read_back["sample_rate_hz"] + count * len(self._channels) / _SLOWEST_LINK_HZ
                )
                self._sdr.ctx.set_timeout(round(1000 * (_TIMEOUT_S + waiting_s)))
            if not self._sdr._rxbuf:  # making it takes 40 to 80 ms, and the block begins only then
                self._sdr._rx_init_channels()
            self.asked_s = self.now()
            return np.asarray(self._sdr.rx(), np.complex64)

    def silence(self, *, leave_awake: bool = False) -> bool:
        """Turn the transmitter off and let go of the radio, over a new connection if need be.

        Returns whether the radio confirmed it.
        """
        with self._turn:
            if self._sdr is not None:
                self._silent = self._hang_up(leave_awake)
            if not self._silent:
                with suppress(IsacError):
                    again = Pluto(self.uri)
                    again.found = self.found
                    self._silent = again._hang_up(leave_awake=False)
            return self._silent

    @contextmanager
    def kept_silent(self) -> Iterator[None]:
        """The transmitter is off, and the thread that used it waits until the block ends."""
        with self._turn:
            if not self.silence():
                notes.warn(f"the link was lost; {_STILL_ON}")
            yield

    def _hang_up(self, leave_awake: bool) -> bool:
        with libiio.muted():
            try:
                if self.in_use:
                    return True
                self._hush()
                self._sdr.tx_destroy_buffer()
                self._power("altvoltage1", leave_awake)
                self._sdr.rx_destroy_buffer()
                with suppress(OSError):  # all clients share this setting, and expect the usual number
                    self._sdr._rxadc.set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)
                for channel, (mode, gain_db) in self.found.items():
                    with suppress(OSError):  # only a manual gain can be set, and only within its band's table
                        self._sdr._set_iio_attr_float(channel, "hardwaregain", False, float(gain_db))
                    self._sdr._set_iio_attr(channel, "gain_control_mode", False, mode)
            except OSError:
                return False
            finally:
                self._sdr.tx_destroy_buffer()
                self._sdr.rx_destroy_buffer()
                self._sdr = self._clock = None  # hang up while muted
        return True


@contextmanager
def connect(uri: str, *, receivers: int = 1, leave_awake: bool = False) -> Iterator[Pluto]:
    """The radio at `uri`. However the block or the process ends, on any thread, the transmitter is turned off."""
    radio = Pluto(uri, receivers)
    failure = None
    with last_call(radio.kept_silent):
        try:
            yield radio
        except IsacError as error:
            failure = error
        finally:
            silent = radio.silence(leave_awake=leave_awake)
    if not silent:
        raise IsacError(f"{failure or 'the link was lost'}; {_STILL_ON}")
    if failure:
        raise failure
