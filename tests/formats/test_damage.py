"""A cut or altered file of any format gives one of our own errors, or a whole recording, and nothing else."""

import gzip
import json
import tarfile
import wave
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import isacrange
from tests import truth
from tests.formats import logs

RESPONSE = truth.echo(3, 24, 1e7)
ROWS = [f"{1e9 + 1e7 * index:.0f} {value.real:.6f} {value.imag:.6f}" for index, value in enumerate(RESPONSE)]
TX = truth.qam(np.random.default_rng(0), (4, 32), 2)
WAVEFORM = np.fft.ifft(np.fft.ifftshift(TX, axes=1))[:, np.r_[24:32, 0:32]].ravel()
IQ = np.round(8000 * np.tile(WAVEFORM, 4).view(float)).astype("<i2").tobytes()


def text(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name, {}


def log(write):
    Path("log").write_bytes(write())
    return "log", {}


def citi():
    pairs = (",".join(row.split()[1:]) for row in ROWS)
    head = "CITIFILE A.01.00", "NAME DATA", "VAR FREQ MAG 24", "DATA S[1,1] RI"
    return text("a.cti", *head, "SEG_LIST_BEGIN", "SEG 1e9 1.23e9 24", "SEG_LIST_END", "BEGIN", *pairs, "END")


def arrays(name, save):
    save(name, {"tx": TX, "rx": TX * truth.echo(3, 32, 1e7)})
    return name, {"spacing_hz": 1e7, "axes": "symbols,subcarriers"}


def with_waveform(name):
    WAVEFORM.astype(np.complex64).tofile("tx.cfile")
    text("iq.toml", "subcarriers = 32", "symbols = 4", "spacing_hz = 31250", "sample_rate_hz = 1e6", "prefix_s = 8e-6")
    return name, {"profile": "iq.toml", "tx": "tx.cfile"}


def sigmf(packed=False):
    Path("a.sigmf-data").write_bytes(bytes(16) + IQ)
    captures = [{"core:sample_start": 0, "core:header_bytes": 16, "core:frequency": 2.4e9}]
    description = {"core:datatype": "ci16_le", "core:sample_rate": 1e6, "core:num_channels": 1}
    text("a.sigmf-meta", json.dumps({"global": description, "captures": captures}))
    if packed:
        with tarfile.open("a.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
            for name in ("a.sigmf-meta", "a.sigmf-data"):
                member = tarfile.TarInfo(f"a/{name}")
                member.size = Path(name).stat().st_size
                with Path(name).open("rb") as file:
                    archive.addfile(member, file)
        Path("a.sigmf.gz").write_bytes(gzip.compress(Path("a.sigmf").read_bytes(), mtime=0))
    return with_waveform("a.sigmf.gz" if packed else "a.sigmf-meta")


def wav():
    with wave.open("a.wav", "wb") as file:
        file.setparams((2, 2, 1_000_000, 0, "NONE", ""))
        file.writeframes(IQ)
    return with_waveform("a.wav")


def exported(suffix):
    return isacrange.export_file(truth.write("rec.h5", TX, TX), f"a{suffix}"), {}


SAMPLES = {
    **{write.__name__: (log, write) for write in (logs.intel, logs.atheros, logs.nexmon, logs.esp32, logs.feitcsi)},
    "touchstone": (text, "a.s1p", "# Hz S RI R 50", *ROWS),
    "table": (text, "a.csv", "freq_hz real imag", *ROWS),
    "citi": (citi,),
    "matlab": (arrays, "a.mat", savemat),
    "numpy": (arrays, "a.npz", lambda name, values: np.savez(name, **values)),
    "sigmf": (sigmf,),
    "sigmf archive": (sigmf, True),
    "wav": (wav,),
    "our csv": (exported, ".csv"),
    "our sigmf": (exported, ".sigmf-meta"),
}


def survives_damage(name, options):
    whole, rng = Path(name).read_bytes(), np.random.default_rng(0)
    isacrange.import_file(name, "out.h5", **options).unlink()
    for run in range(60):
        damaged = bytearray(whole[: rng.integers(len(whole))] if run % 3 == 0 else whole)
        for place in rng.integers(len(whole) if run % 2 else min(len(whole), 300), size=run % 3):
            damaged[place] = rng.choice([rng.integers(256), 0, 255, *b"-9.e"])
        Path(name).write_bytes(damaged)
        try:
            isacrange.import_file(name, "out.h5", **options)
        except isacrange.IsacError as error:
            assert "\n" not in str(error) and "disk" not in str(error) and not list(Path().glob("*out.h5*"))
        else:
            assert isacrange.describe_file("out.h5")["frames"] and np.isfinite(truth.stored("out.h5", "rx")).all()
            Path("out.h5").unlink()


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file(kind):
    make, *arguments = SAMPLES[kind]
    survives_damage(*make(*arguments))


def test_a_damaged_gnu_radio_header(cases):
    Path("a.cfile").write_bytes((cases / "09_gnuradio.cfile").read_bytes())
    survives_damage("a.cfile", {"profile": cases / "iq.toml", "tx": cases / "iq_tx.cfile"})
