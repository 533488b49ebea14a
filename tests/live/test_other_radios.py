"""What another radio really does: another rate, another full scale, clipping, and a log among its samples."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth
from tests.live.streams import SAMPLE_M, SETTINGS, heard, period

WALL, CAR = (22, 1e-2, 0.0), (15, 1e-2, 30.0)
LOG = b"usrp_source :error: In the last 752 ms, 1 overflows occurred.\n" * 2


def sigmf(samples, rate_hz=25e6, **capture):
    samples.tofile("a.sigmf-data")
    facts = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:version": "1.0.0"}
    captures = [{"core:sample_start": 0} | {f"core:{name}": value for name, value in capture.items()}]
    Path("a.sigmf-meta").write_text(json.dumps({"global": facts, "captures": captures}))


def last_targets(sh, line):
    return sh(f"watch --json --symbols 64 {line}").records[-1]["targets"]


def test_speeds_come_from_a_carrier_that_somebody_stated(sh):
    samples = heard(np.random.default_rng(0), period(), 3, [CAR])
    sigmf(samples)
    (car,) = last_targets(sh, "a.sigmf-meta --remove-static")
    assert car["range_m"] == approx(15 * SAMPLE_M, abs=0.1) and "velocity_mps" not in car
    Path("a.toml").write_text("symbols = 64")
    assert "--carrier" in sh("import a.sigmf-meta --profile a.toml --tx frame.cf32 -o a.h5").err
    assert not sh("info a.h5 --json").records[0].get("carrier_hz")
    sigmf(samples, frequency=4.8e9)
    for flags, speed in (("", 15), ("--profile paper-lab", 15), ("--carrier 2.4GHz", 30)):
        assert [each["velocity_mps"] for each in last_targets(sh, f"a.sigmf-meta {flags}")] == approx([speed], abs=0.1)


@pytest.mark.parametrize("rate_hz", [20e6, 24.576e6, 30.72e6, 31.25e6])
def test_ranges_follow_the_rate_that_the_radio_really_gives(sh, rate_hz):
    said = sh(f"transmit --symbols 64 --sample-rate {rate_hz} -o frame.cf32").err
    assert 15 < float(said.split("fill ")[1].split()[0]) <= 20
    samples = heard(np.random.default_rng(0), np.fromfile("frame.cf32", np.complex64), 2, [WALL])
    samples.tofile("a.cf32")
    sigmf(samples, rate_hz)
    for line in (f"a.cf32 --sample-rate {rate_hz}", "a.sigmf-meta --tx frame.cf32"):
        assert [each["range_m"] for each in last_targets(sh, line)] == approx([11 * truth.LIGHT / rate_hz], abs=0.05)


def test_a_full_scale_of_ones_own(sh):
    sh("transmit --symbols 64 --full-scale 2048 -o frame.cs16")
    rails = np.fromfile("frame.cs16", "<i2")
    assert rails.min() >= -2048 and rails.max() <= 2047 and rails / 2048 == approx(period().view(np.float32), abs=1e-3)
    sh.refuses("transmit --full-scale 2048 -o frame.cs8", saying="--full-scale", code=2)


@pytest.mark.parametrize("sample_type", ["cf32_le", "ci16_le"])
@pytest.mark.parametrize("shared_clock", [False, True])
def test_bytes_that_are_no_samples_cost_two_frames_at_most(sample_type, shared_clock):
    rng, sent = np.random.default_rng(0), period()
    rails = heard(rng, sent, 7, [WALL]).view(np.float32)
    rails = rails if sample_type == "cf32_le" else np.rint(16000 * rails).astype("<i2")
    for length, frames in ((60, 3), (62, 3.4), (61, 2.9), (4, 3), (66, 0)):
        at = 2 * round(frames * len(sent))
        stream = io.BytesIO(rails[:at].tobytes() + LOG[:length] + rails[at:].tobytes())
        results = list(isacrange.watch(stream, sample_type=sample_type, shared_clock=shared_clock, **SETTINGS))
        assert 5 <= len(results) <= 7
        assert all([each.range_m / SAMPLE_M for each in result.targets] == approx([22], abs=0.01) for result in results)


@pytest.mark.parametrize("smeared", [False, True])
def test_the_distortion_of_clipped_samples_builds_no_tracks(sh, smeared):
    rails = heard(np.random.default_rng(0), period(), 8, [WALL]).view(np.float32)
    samples = rails.clip(-2 * rails.std(), 2 * rails.std()).view(np.complex64)
    (np.convolve(samples, [0.9, 0.1], "same").astype(np.complex64) if smeared else samples).tofile("a.cf32")
    ran = sh("watch a.cf32 --json --symbols 64 --carrier 2.4GHz")
    (wall,) = ran.records[-1]["targets"]
    assert abs(wall["range_m"] - 22 * SAMPLE_M) < 4 * wall["range_std_m"] and (smeared or "clip" in ran.err)
