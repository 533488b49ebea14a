"""`isacrange import`."""

import sys
from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import decoding_summary, print_path, progress_bar
from isacrange.core.errors import UsageError
from isacrange.settings import options as o


@takes(
    *(o.FILE, "Common", o.OUTPUT, o.SPACING, o.CARRIER, o.SYMBOL_DURATION, o.TX, o.ROI, o.PROFILE, o.FORCE),
    *("Arrays and 5G grids", o.AXES, o.TX_NAME, o.RX_NAME, o.ORDER, o.DOMAIN, o.NUMEROLOGY, o.PREFIX, *o.ROTATION),
    *("Wi-Fi logs", o.CPI, o.SOURCE, o.STREAM, o.CONJUGATE, o.NO_CONJUGATE),
    *("Sweeps and tables", o.PARAMETER, o.COLUMNS, o.BAND, o.VELOCITY_FACTOR, o.ONE_WAY),
    *("IQ samples", o.SAMPLE_TYPE, o.SAMPLE_RATE, o.SEGMENT, o.SHARED_CLOCK, o.SENT_AT, o.DECODE),
    o.CONSTELLATION.saying("With --decode: the constellation. Default: the profile's.", default=None),
    *("Antennas and set-up", o.ANTENNA, o.PLACES, o.PANEL, o.PORT_POSITIONS, o.TRANSMITTER, o.BISTATIC, o.INSTRUMENT),
)
def command(**given: Any) -> None:
    """Make a recording from another tool's file.

    Reads Wi-Fi channel logs, 5G grids and other arrays (.mat, .npy, .npz), sweeps (Touchstone, CITI, CSV) and IQ
    samples (SigMF, GNU Radio, WAV, raw). `isacrange info FILE` says which flags a file needs.

    \b
    Examples:
      isacrange import log.dat --cpi 0.1s --carrier 5.32GHz -o rec.h5
      isacrange import grid.mat --numerology 1 --carrier 3.5GHz --positions 0,4.3cm -o rec.h5
      isacrange import sionna.npz --spacing 120kHz --prefix 0.586us --carrier 28GHz --panel 4x4 -o rec.h5
      isacrange import line.s2p --parameter S21 --band 1GHz:2GHz -o rec.h5
      isacrange import run.mat --axes subcarriers,symbols --spacing 120kHz -o rec.h5
      isacrange import rx.sigmf-meta --tx tx.cfile --profile mine.toml -o rec.h5
      isacrange import wifi.cs16 --profile wifi-11a --decode -o rec.h5
    """
    from isacrange.jobs.import_ import import_file

    if given["constellation"] and not given["decode"]:
        raise UsageError("--const applies only with --decode: leave it out")
    with progress_bar("import", None) as advance:
        path = import_file(progress=advance, **given)
    if given["decode"] and given["cpi_s"] is None:
        from isacrange.jobs.info import describe_file

        facts = describe_file(path)
        print(decoding_summary(facts["frames"], facts["evm_percent"], facts["kept_percent"]), file=sys.stderr)
    print_path(path)
