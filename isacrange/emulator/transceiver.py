"""The emulated chip's attributes: their state at boot, and what the Linux driver refuses or rounds."""

import errno
import math

import numpy as np

from isacrange.emulator.scene import TUNING_HZ, WIDEST_HZ, Scene

PHY, DAC, ADC = "iio:device0", "iio:device1", "iio:device2"
Key = tuple[str, str, str, str]
"""Device, then INPUT, OUTPUT, DEBUG or nothing, then channel, then attribute."""

RATE = (PHY, "INPUT", "voltage0", "sampling_frequency")
MODES, RX_GAINS = (
    [(PHY, "INPUT", f"voltage{index}", name) for index in (0, 1)] for name in ("gain_control_mode", "hardwaregain")
)
TX_GAIN = (PHY, "OUTPUT", "voltage0", "hardwaregain")
CLOCK = (PHY, "DEBUG", "", "emulated_time_s")
"""No real radio has this. It lets a client time its frames by the scene's own clock."""
RX_BANDWIDTH, TX_BANDWIDTH = ((PHY, side, "voltage0", "rf_bandwidth") for side in ("INPUT", "OUTPUT"))
RX_LO, TX_LO = ((PHY, "OUTPUT", f"altvoltage{index}", "frequency") for index in (0, 1))
RX_LO_OFF, TX_LO_OFF = ((PHY, "OUTPUT", f"altvoltage{index}", "powerdown") for index in (0, 1))
FIR_ON = (PHY, "INPUT", "out", "voltage_filter_fir_en")
FIR = (PHY, "", "", "filter_fir_config")
PATH_RATES = (PHY, "", "", "tx_path_rates")
STATE = (PHY, "", "", "ensm_mode")
RX_PORT, TX_PORT = ((PHY, side, "voltage0", "rf_port_select") for side in ("INPUT", "OUTPUT"))
_TRACKING = [
    (PHY, "INPUT", "voltage0", f"{name}_tracking_en") for name in ("quadrature", "rf_dc_offset", "bb_dc_offset")
]
_TX_RATE = (PHY, "OUTPUT", "voltage0", "sampling_frequency")
TX2_GAIN = (PHY, "OUTPUT", "voltage1", "hardwaregain")
_STREAM_RATES = {
    ADC: (ADC, "INPUT", "voltage0", "sampling_frequency"),
    DAC: (DAC, "OUTPUT", "voltage0", "sampling_frequency"),
}
FASTEST_ON_TWO_HZ = 30_720_000
"""Both channels share one CMOS port."""
_RECALIBRATION_HZ = 100e6
_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_RF_MODULUS, _BASEBAND_MODULUS, _REFERENCE_HZ = 8388593, 2088960, 40e6


def _at_boot(scene: Scene) -> dict[Key, str]:
    values = {RATE: "30720000", TX_GAIN: "-10.000000 dB", CLOCK: ""}
    values |= {RX_BANDWIDTH: "18000000", TX_BANDWIDTH: "18000000", RX_LO: "2400000000", TX_LO: "2450000000"}
    values |= {RX_LO_OFF: "0", TX_LO_OFF: "0", FIR_ON: "0", FIR: "FIR Rx: 0,0 Tx: 0,0", _TX_RATE: "", PATH_RATES: ""}
    values |= {(PHY, "DEBUG", "", "loopback"): "0", (ADC, "DEBUG", "", "direct_reg_access"): "0x0"}
    values |= {STATE: scene.ensm_mode, RX_PORT: scene.rx_port.upper(), TX_PORT: "A"} | dict.fromkeys(_TRACKING, "1")
    for mode, gain in zip(MODES, RX_GAINS[: scene.channels], strict=False):
        values |= {
            mode: "slow_attack",
            gain: "71.000000 dB",
            (*mode[:3], "gain_control_mode_available"): " ".join(_MODES),
        }
    values[(*RX_BANDWIDTH[:3], "rf_bandwidth_available")] = "[200000 1 56000000]"  # more than the rating
    for key in _STREAM_RATES.values():  # kept as the divider
        values |= {key: "8" if scene.divided_by_8 else "1", (*key[:3], "sampling_frequency_available"): ""}
    if scene.channels > 1:
        values[TX2_GAIN] = values[TX_GAIN]
    for tone in range(4 * scene.channels):
        values[DAC, "OUTPUT", f"altvoltage{tone}", "raw"] = "1"
        values[DAC, "OUTPUT", f"altvoltage{tone}", "scale"] = (
            "0.250000" if tone < 4 or scene.two_channels else "0.000000"
        )
    return values


def _require(condition: bool, code: int = errno.EINVAL) -> None:
    if not condition:
        raise OSError(code, "refused")


def _synthesised(hertz: float, lowest_vco_hz: float, reference_hz: float, modulus: int) -> int:
    """The nearest frequency that a fractional-N loop behind a power-of-two divider can make."""
    step = reference_hz / modulus / 2 ** math.ceil(math.log2(lowest_vco_hz / hertz))
    return int(round(hertz / step) * step + 1e-4)


class Transceiver:
    """Reads and writes fail with OSError, whose errno goes to the client."""

    def __init__(self, scene: Scene) -> None:
        self.chip, self.values = scene.chip, _at_boot(scene)
        self._shares_port, self._tdd = scene.two_channels and scene.board == "pluto", scene.ensm_mode in ("rx", "tx")
        self.fir_taps, self.fir_factor, self._fir_sum = np.ones(1), 1, 1.0
        self.bursts_hz: list[float] = []
        """The carrier of each calibration, which puts a burst on air."""
        self._calibrated_hz = self.number(TX_LO)

    @property
    def fir_gain(self) -> float:
        """Interpolation spreads the taps' sum over its phases."""
        return self._fir_sum / self.fir_factor if self.number(FIR_ON) else 1.0

    @property
    def second_tone(self) -> float:
        """The amplitude that the second transmitter radiates. Outside a buffer, a channel plays its tones."""
        if TX2_GAIN not in self.values:
            return 0.0
        scales = [self.number((DAC, "OUTPUT", f"altvoltage{tone}", "scale")) for tone in range(4, 8)]
        return max(map(abs, scales)) * 10 ** (self.number(TX2_GAIN) / 20)

    @property
    def on_air(self) -> bool:
        """Whether it sends and receives at once, on the ports that have the antennas."""
        return [self.values[key] for key in (STATE, RX_PORT, TX_PORT)] == ["fdd", "A_BALANCED", "A"]

    def divided(self, device: str) -> bool:
        return self.values[_STREAM_RATES[device]] != "1"

    def number(self, key: Key) -> float:
        return float(self.values[key].split()[0])

    def read(self, key: Key) -> str:
        _require(key in self.values, errno.ENOENT)
        rate = int(self.number(RATE))
        if key[0] != PHY and key[3].startswith("sampling_frequency"):
            return str(rate // int(self.values[key])) if self.values[key] else f"{rate} {rate // 8}"
        if key == PATH_RATES:
            stages = {"BBPLL": 32, "DAC": 8, "T2": 4, "T1": 2 * self.fir_factor, "TF": self.fir_factor, "TXSAMP": 1}
            return " ".join(f"{name}:{rate * factor}" for name, factor in stages.items())
        return self.values[RATE if key == _TX_RATE else key]

    def write(self, key: Key, text: str) -> None:
        _require(key in self.values, errno.ENOENT)
        _require(key not in (PATH_RATES, CLOCK) and not key[3].endswith("_available"), errno.EACCES)
        key = RATE if key == _TX_RATE else key
        try:
            self.values[key] = self._accepted(key, text.strip())
        except (ValueError, IndexError, OverflowError):
            raise OSError(errno.EINVAL, "not a value") from None
        far = key == TX_LO and abs(self.number(TX_LO) - self._calibrated_hz) > _RECALIBRATION_HZ
        if far or key in (RATE, FIR_ON, RX_BANDWIDTH, TX_BANDWIDTH):
            self._calibrated_hz = self.number(TX_LO)
            self.bursts_hz.append(self._calibrated_hz)

    def _accepted(self, key: Key, text: str) -> str:
        if key in _STREAM_RATES.values():
            _require(int(text) in (int(self.number(RATE)), int(self.number(RATE)) // 8))
            return "1" if int(text) == int(self.number(RATE)) else "8"
        if key == RATE:
            _require(not self._shares_port or int(text) <= FASTEST_ON_TWO_HZ)
            _require((520_833 if self.number(FIR_ON) else 2_083_333) <= int(text) <= 61_440_000)
            return str(_synthesised(int(text), 715e6, _REFERENCE_HZ, _BASEBAND_MODULUS))
        if key in (RX_LO, TX_LO):
            _require(TUNING_HZ[self.chip][0] <= int(text) <= TUNING_HZ[self.chip][1])
            return str(_synthesised(int(text), 6e9, 2 * _REFERENCE_HZ, _RF_MODULUS))
        if key in (RX_BANDWIDTH, TX_BANDWIDTH):
            return str(int(min(max(int(text), 200e3), WIDEST_HZ[self.chip])))
        if key in (TX_GAIN, TX2_GAIN):
            _require(-89.75 <= float(text) <= 0)
            return f"{math.ceil(float(text) * 4) / 4:.6f} dB"
        if key in RX_GAINS:
            _require(self.values[MODES[RX_GAINS.index(key)]] == "manual", errno.EOPNOTSUPP)
            least, most = (
                (-1, 73) if self.number(RX_LO) <= 1.3e9 else (-3, 71) if self.number(RX_LO) <= 4e9 else (-10, 62)
            )
            _require(least <= int(float(text)) <= most)
            return f"{int(float(text)):.6f} dB"
        if key in MODES:
            _require(text in _MODES)
            return text
        if key == STATE:  # the device tree decides between FDD and TDD
            _require(text in ("sleep", "wait", "alert", *(("rx", "tx") if self._tdd else ("fdd",))))
            return text
        if key in (RX_PORT, TX_PORT):
            _require(text in (("A", "B") if key == TX_PORT else ("A_BALANCED", "B_BALANCED", "C_BALANCED")))
            return text
        if key == FIR:
            return self._load_fir(text)
        if key == FIR_ON:
            _require(int(text) == 0 or len(self.fir_taps) > 1)
        if key[3] == "scale":
            _require(abs(float(text)) <= 1)
            return f"{float(text):.6f}"
        return text if key[1] == "DEBUG" else str(int(bool(int(text))))

    def _load_fir(self, text: str) -> str:
        lines = [line for line in text.splitlines() if line and not line.startswith("#")]
        taps = np.array([int(line.split(",")[0]) for line in lines if not line[0].isalpha()], float)
        factor = int(lines[0].split()[-1])
        _require(0 < len(taps) <= 128 and len(taps) % 16 == 0 and factor in (1, 2, 4) and taps.sum() != 0)
        self.fir_taps, self.fir_factor, self._fir_sum = taps / taps.sum(), factor, taps.sum() / 32768
        return f"FIR Rx: {len(taps)},{factor} Tx: {len(taps)},{factor}"
