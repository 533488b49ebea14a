"""The emulator, through the real libiio and pyadi-iio."""

import errno
import shutil
import socket
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from pytest import approx

from isacrange.radio import libiio
from tests import truth
from tests.radios import emulator, target

COUNT = 1 << 14
TONE = np.exp(2j * np.pi * 1024 * np.arange(COUNT) / COUNT)


@contextmanager
def pluto(**scene):
    with emulator(**{"targets": (), "noise_figure_db": -30} | scene) as server:
        sdr = libiio.load()[0].Pluto(server.uri)
        try:
            yield sdr
        finally:
            sdr.tx_destroy_buffer()
            sdr.rx_destroy_buffer()


def send(sdr, samples=TONE, rx_gain=40.0):
    sdr.sample_rate, sdr.tx_lo, sdr.gain_control_mode_chan0 = 25_000_000, 2_400_000_000, "manual"
    sdr.rx_hardwaregain_chan0, sdr.rx_buffer_size, sdr.tx_cyclic_buffer = rx_gain, COUNT, True
    sdr.tx(samples * 2**14)


def spectrum_db(sdr):
    return 20 * np.log10(abs(np.fft.fft(sdr.rx())) / COUNT / 2048 + 1e-12)


def test_boot_state_rounding_and_clamping():
    with pluto() as sdr:
        assert (sdr.rx_lo, sdr.tx_lo, sdr.tx_hardwaregain_chan0) == (2_400_000_000, 2_450_000_000, -10)
        sdr.tx_hardwaregain_chan0, sdr.rx_rf_bandwidth, sdr.rx_lo = -20.3, 40_000_000, 2_412_345_678
        assert (sdr.tx_hardwaregain_chan0, sdr.rx_rf_bandwidth) == (-20.25, 20_000_000)
        assert 0 < abs(sdr.rx_lo - 2_412_345_678) < 3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rx_lo", 5_800_000_000),
        ("tx_lo", 100_000_000),
        ("sample_rate", 62_000_000),
        ("tx_hardwaregain_chan0", 1.0),
        ("gain_control_mode_chan0", "off"),
    ],
)
def test_refusals(name, value):
    with pluto() as sdr, pytest.raises(OSError) as refusal:
        setattr(sdr, name, value)
    assert refusal.value.errno == errno.EINVAL


def test_nothing_arrives_until_the_oscillators_agree():
    with pluto() as sdr:
        send(sdr)
        assert spectrum_db(sdr)[1024] == approx(-6.02 - 10 - 40 + 40, abs=0.05)
        sdr.tx_lo = 2_450_000_000
        assert not sdr.rx().any()


def test_dc_offset_iq_imbalance_and_clipping():
    with pluto(dc_offset_db=-30, iq_gain_db=0.5) as sdr:
        send(sdr)
        spectrum, gain = spectrum_db(sdr), 10 ** (0.5 / 20)
        assert spectrum[0] == approx(-30, abs=0.2)
        assert spectrum[-1024] - spectrum[1024] == approx(20 * np.log10((gain - 1) / (gain + 1)), abs=0.3)
        sdr.rx_hardwaregain_chan0 = 70.0
        block = sdr.rx()
        assert (block.real.min(), block.real.max()) == (-2048, 2047)


def test_phase_noise_has_its_stated_spread():
    with pluto(phase_noise_deg=2) as sdr:
        send(sdr)
        turned = [sdr.rx() * TONE.conj() for _ in range(20)]
    assert np.std([np.angle(block / block.mean(), deg=True) for block in turned]) == approx(2, rel=0.1)


def test_filters_roll_off_and_ripple():
    edge = np.exp(2j * np.pi * 6554 * np.arange(COUNT) / COUNT)  # 10 MHz
    with pluto(filters=True) as sdr:
        send(sdr, (TONE + edge) / 2)
        spectrum = spectrum_db(sdr)
    assert spectrum[1024] - spectrum[6554] == approx(
        10 * np.log10((1 + (10 / 14.4) ** 6) * (1 + (10 / 12.6) ** 6)), abs=0.05
    )
    with pluto(ripple_db=2, ripple_delay_s=1e-6) as sdr:
        send(sdr, sum(np.exp(2j * np.pi * k * np.arange(COUNT) / COUNT) for k in range(40, 680, 40)) / 16)
        assert np.ptp(spectrum_db(sdr)[40:680:40]) == approx(2, abs=0.1)


def test_a_target_has_its_radar_equation_level_and_doppler():
    speed = 50 * 25e6 / COUNT * truth.LIGHT / 4.8e9  # 50 FFT bins of Doppler
    with pluto(leakage=False, targets=(target(20, rcs_m2=10),)) as sdr:
        send(sdr, rx_gain=60.0)
        radar_db = 24 + 10 * np.log10((truth.LIGHT / 2.4e9) ** 2 * 10 / ((4 * np.pi) ** 3 * 20**4))
        assert spectrum_db(sdr)[1024] == approx(-6.02 - 10 + radar_db + 60, abs=0.1)
    with pluto(leakage=False, targets=(target(20, speed, level_db=-40),)) as sdr:
        send(sdr)
        assert spectrum_db(sdr).argmax() == 1024 - 50


def test_stale_blocks_follow_a_change_until_the_buffer_is_recreated():
    with pluto(stale_buffers=4) as sdr:
        send(sdr)
        before = spectrum_db(sdr)[1024]
        sdr.rx_hardwaregain_chan0 = 30.0
        assert [spectrum_db(sdr)[1024] - before for _ in range(5)] == approx([0, 0, 0, 0, -10], abs=0.1)
        sdr.rx_hardwaregain_chan0 = 20.0
        sdr.rx_destroy_buffer()
        assert spectrum_db(sdr)[1024] - before == approx(-20, abs=0.1)


def test_blocks_do_not_join_and_may_be_short():
    with pluto() as sdr:
        send(sdr, truth.noise(np.random.default_rng(0), COUNT) / 4)
        first = sdr.rx()
        assert max(abs(np.vdot(first, sdr.rx())) for _ in range(2)) < 0.9 * np.vdot(first, first).real
    with pluto(short_block_rate=1) as sdr:
        send(sdr)
        assert len(sdr.rx()) < COUNT


@pytest.mark.skipif(not shutil.which("iio_info"), reason="libiio's command-line tools are not installed")
def test_iio_info_and_iio_attr():
    with emulator() as server:
        info = subprocess.run(["iio_info", "-u", server.uri], capture_output=True, text=True, check=True)
        assert "cf-ad9361-lpc" in info.stdout
        assert "ERROR" not in info.stdout + info.stderr
        attr = ["iio_attr", "-u", server.uri, "-c", "ad9361-phy", "TX_LO", "frequency"]
        subprocess.run([*attr, "2400000000"], check=True, capture_output=True)
        assert subprocess.check_output(attr, text=True).strip() == "2400000000"


def test_bad_requests_get_an_errno_and_the_server_goes_on():
    with emulator() as server, socket.create_connection(server.server_address, 5) as link:
        assert server.server_address[0] == "127.0.0.1"
        link.sendall(
            b"BINARY\r\nREAD\r\nREAD iio:device0 nothing\r\nREADBUF iio:device2 4\r\n\r\n"
            b"OPEN iio:device2 8388608 00000003\r\nTIMEOUT 5\r\nEXIT\r\n"
        )
        assert link.makefile().read().split() == ["-22", "-22", "-2", "-9", "-12", "0"]
