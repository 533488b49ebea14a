"""Wi-Fi channel logs: real ones, whose sources are in ../shared/data/README.md, and made-up ones of other layouts."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from isacrange.waveform.wifi.rotation import quarter_turns
from tests import truth
from tests.formats import logs


@pytest.mark.parametrize(
    ("name", "packets", "tones", "first", "delays_ns"),
    [
        ("csi_intel5300.dat", 100, 30, 13 - 10j, [196.1, 183.8, 202.7]),
        ("csi_atheros.dat", 100, 56, -177 + 84j, [7.4, 1.2, -18.6]),
        ("csi_esp32.csv", 99, 51, None, [-9.6, -11.1, -11.1]),
        ("csi_feitcsi_he80.csi", 28, 980, -10 - 106j, [180.5, 176.6, 185.9]),
    ],
)
def test_a_real_log_has_the_values_that_its_tool_reads(sh, data, name, packets, tones, first, delays_ns):
    ran = sh("import -o a.h5", data / name)
    every, spacing = truth.stored("a.h5", "rx"), truth.stored("a.h5", "subcarrier_spacing_hz")
    rx = every.reshape(packets, -1, every.shape[-1])[:, 0]
    assert every.size == sh("info --json", data / name).records[0]["antennas"] * rx.size
    assert (len(rx), np.count_nonzero(rx.any(axis=0)), "damaged" in ran.err) == (packets, tones, packets == 99)
    assert first is None or rx[0, np.flatnonzero(rx[0])[0]] == first
    peaks = abs(np.fft.ifft(rx[:3], 1 << 16)).argmax(axis=1)
    assert 1e9 * np.fft.fftfreq(1 << 16, spacing)[peaks] == approx(delays_ns, abs=0.5)
    assert (np.diff(truth.stored("a.h5", "frame_time_s")) > 0).all()
    ran = sh("estimate a.h5 --json")
    assert [target["range_m"] for target in ran.records[0]["targets"]] == approx([0], abs=1e-9)
    assert "no absolute range" in ran.err and ran.records[0]["targets"][0]["snr_db"] > 15


def test_a_real_nexmon_log_loses_its_junk_tones(sh, data):
    sh("import -o a.h5", data / "csi_nexmon_43455c0.pcap")
    rx = truth.stored("a.h5", "rx")[:, 0]
    used = np.flatnonzero(rx.any(axis=0))
    assert len(rx) == 100 and (used - used[0] - 122).tolist() == np.r_[-122:-96, -95:-69, -58:-32, -31:-5].tolist()
    peaks = abs(np.fft.ifft(rx[:3, used[52] :], 1 << 16)).argmax(axis=1)
    assert 1e9 * np.fft.fftfreq(1 << 16, 312.5e3)[peaks] == approx([-118.0, -127.7, 100.4], abs=0.5)


@pytest.mark.parametrize(
    ("write", "shape", "options"),
    [
        (logs.intel, (3, 2), {}),
        (logs.intel, (2, 3), {"wide": True}),
        (logs.intel, (1, 1), {}),
        (logs.atheros, (3, 2), {"order": ">"}),
        (logs.atheros, (2, 1), {"wide": True}),
        (logs.nexmon, (1, 1), {"order": ">"}),
        (logs.nexmon, (2, 2), {"chip": 0x006A}),
        (logs.nexmon, (2, 1), {"chip": 0x0003}),
        (logs.esp32, (1, 1), {}),
        (logs.esp32, (1, 1), {"ascending": True}),
        (logs.feitcsi, (2, 2), {}),
        (logs.feitcsi, (2, 1), {"wifi_6": True}),
    ],
)
def test_each_layout_gives_each_antennas_own_second_path(sh, write, shape, options):
    Path("log").write_bytes(write(shape, **options))
    for antenna, stream in {(0, 0), (shape[0] - 1, 0), (0, shape[1] - 1)}:
        sh(f"import log -o a.h5 --force --antenna {antenna} --stream {stream}")
        assert sh.ranges("a.h5") == approx([0, 30 + 10 * (antenna * shape[1] + stream)], abs=0.1)
        assert truth.stored("a.h5", "frame_time_s") == approx(np.arange(12) / 1000)
    sh.refuses(f"import log -o b.h5 --antenna {shape[0]}", saying="antenna", code=2)


@pytest.mark.parametrize("tones", [logs.sides(2, 58, 4), logs.sides(2, 58), logs.sides(2, 122)])
def test_a_wide_channels_quarter_turns_are_found_whatever_the_paths(tones):
    rng = np.random.default_rng(0)
    for _ in range(30):
        sent = 1j ** rng.integers(4, size=4)[tones // 64]
        paths = (truth.noise(rng, 3) * [1, 0.6, 0.4]) @ np.exp(-2j * np.pi * rng.uniform(0, 0.2, (3, 1)) * tones)
        timing = np.exp(2j * np.pi * (rng.random((20, 1)) + rng.uniform(-0.03, 0.03, (20, 1)) * tones))
        turns, joined = quarter_turns(tones, sent * paths * timing + 0.02 * truth.noise(rng, timing.shape), 312.5e3)
        assert joined.all() and turns == approx(sent / sent[0])


def esp32_field(tones, filled, spacing=312.5e3, size=80):
    return (
        logs.channels(tones, (1, 1), size, spacing=spacing)[:, 0, 0]
        * (abs(tones) >= filled[0])
        * (abs(tones) <= filled[1])
    )


HT40, LEGACY = esp32_field(np.arange(-64, 64), (2, 58)), esp32_field(np.arange(-32, 32), (1, 26))
TWELVE_BITS = logs.imaginary_first(esp32_field(logs.sides(2, 26, 2), (2, 26), size=900))


@pytest.mark.parametrize(
    ("numbers", "tones"),
    [
        (np.pad((TWELVE_BITS.astype("<i2") & 0xFFF).view("i1"), ((0, 0), (0, 2))), 26),
        (TWELVE_BITS, 26),
        (logs.imaginary_first(esp32_field(np.arange(-26, 27), (1, 26))), 52),
        (logs.imaginary_first(esp32_field(np.arange(-58, 59), (2, 58))), 114),
        (logs.imaginary_first(HT40), 114),
        (logs.imaginary_first(np.fft.ifftshift(HT40, 1)), 114),
        (logs.imaginary_first(np.hstack([LEGACY, LEGACY])), 52),
        (logs.imaginary_first(np.hstack([LEGACY, np.fft.ifftshift(HT40, 1)])), 114),
        (logs.imaginary_first(np.hstack([np.fft.ifftshift(LEGACY, 1)] * 3)), 51),
        (logs.imaginary_first(esp32_field(np.arange(-128, 128), (2, 122), 78125)), 242),
    ],
    ids=[
        "12 bits",
        "unpacked",
        "8 bits",
        "C5 HT40",
        "C6 HT40",
        "FFT order",
        "STBC",
        "384 of HT40",
        "384 of HT20",
        "HE",
    ],
)
def test_esp32_layouts_of_one_length_are_told_apart(sh, numbers, tones):
    Path("log.csv").write_bytes(logs.newer_esp32(numbers))
    sh("import log.csv -o a.h5")
    assert np.count_nonzero(truth.stored("a.h5", "tx")[0]) == tones
    assert sh.ranges("a.h5") == approx([0, 30], abs=0.15)


def test_the_shared_log_of_an_esp32_c5_is_one_path(sh, cases):
    sh("import -o a.h5", cases / "15_esp32_c5.csv")
    assert sh.ranges("a.h5") == approx([0], abs=1e-6)
    assert abs(truth.stored("a.h5", "rx")[truth.stored("a.h5", "tx") != 0]) == approx(400, abs=3)
