"""The commands that describe and convert files."""

import sys
from typing import Any

from isacrange.cli.building import takes
from isacrange.cli.output import decoding_summary, print_facts, print_path
from isacrange.errors import UsageError
from isacrange.settings import options as o


@takes(o.FILE, o.JSON)
def info(as_json: bool, **given: Any) -> None:
    """Say what a file holds, and how to import it.

    \b
    Example:
      isacrange info rec.h5
    """
    from isacrange.jobs.info import describe_file

    print_facts(describe_file(**given), as_json)


@takes(
    o.FILE,
    o.OUTPUT,
    *o.IMPORTING,
    o.CONSTELLATION.saying("With --decode: the constellation. Default: the profile's.", default=None),
    o.SPACING,
    o.CARRIER,
    o.SYMBOL_DURATION,
    o.VELOCITY_FACTOR,
    o.ONE_WAY,
    o.ROI,
    o.PROFILE,
    o.FORCE,
)
def import_(**given: Any) -> None:
    """Make a recording from another tool's file.

    Reads Wi-Fi channel logs, frequency sweeps (Touchstone, CITI, CSV), arrays (.mat, .npy, .npz) and IQ samples
    (SigMF, GNU Radio, WAV, raw). `isacrange info FILE` says which flags a file needs.

    \b
    Examples:
      isacrange import line.s2p --parameter S21 --band 1GHz:2GHz -o rec.h5
      isacrange import run.mat --axes subcarriers,symbols --spacing 120kHz -o rec.h5
      isacrange import rx.sigmf-meta --tx tx.cfile --profile mine.toml -o rec.h5
      isacrange import wifi.cs16 --profile wifi-11a --decode -o rec.h5
    """
    from isacrange.jobs.import_ import import_file

    if given["constellation"] and not given["decode"]:
        raise UsageError("--const applies only with --decode: leave it out")
    path = import_file(**given)
    if given["decode"]:
        from isacrange.jobs.info import describe_file

        facts = describe_file(path)
        print(decoding_summary(facts["frames"], facts["evm_percent"], facts["kept_percent"]), file=sys.stderr)
    print_path(path)


@takes(o.FILE, o.OUTPUT, o.FORCE)
def export(**given: Any) -> None:
    """Write one of our files for another tool.

    The end of the output's name picks the format: .sigmf-meta, .mat, .npz or .csv.

    \b
    Example:
      isacrange export rec.h5 -o rec.mat
    """
    from isacrange.jobs.export import export_file

    print_path(export_file(**given))


@takes(o.FILE.saying("Print this one.", key="name", metavar="[NAME]", kind=str, required=False))
def profiles(name: str | None) -> None:
    """List the built-in profiles and scenes, or print one.

    \b
    Example:
      isacrange profiles paper-lab > mine.toml
    """
    from isacrange.jobs import profiles as job

    print(job.listing() if name is None else job.contents(name))
