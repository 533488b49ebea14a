"""Options that several commands share. Quantities arrive as text, and the library reads their units."""

from pathlib import Path
from typing import Annotated, Any

import typer


def text(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


Text = str | None
File = Annotated[Path, typer.Argument(metavar="FILE", show_default=False, readable=False)]
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Files, or folders of them.", show_default=False, readable=False)
]
Output = Annotated[Path, text("-o", "--output", metavar="FILE", help="The file to write.")]
Force = Annotated[bool, flag("--force", "Replace an output that exists.")]
Json = Annotated[bool, flag("--json", "Print one JSON object on one line for each result.")]
Csv = Annotated[bool, flag("--csv", "Print one CSV table.")]
ProfileName = Annotated[
    Text, text("--profile", metavar="NAME|FILE", help="Defaults, from `isacrange profiles` or a TOML file. Flags win.")
]
Roi = Annotated[Text, text("--roi", metavar="NEAR:FAR", help="The region of interest, in metres.")]
RoiOrAuto = Annotated[
    Text, text("--roi", metavar="NEAR:FAR|auto", help="The region of interest, in metres. Default: the file's.")
]
Seed = Annotated[int | None, typer.Option("--seed", min=0, metavar="N", help="Makes the random numbers repeat.")]
Frames = Annotated[Text, text("--frames", metavar="N", help="How many frames to record.")]
Constellation = Annotated[
    Text,
    text(
        "--const", metavar="NAME|FILE", help="bpsk, qpsk, 8psk, 16qam to 1024qam, 16apsk, 32apsk, or a file of points."
    ),
]
Subcarriers = Annotated[Text, text("--subcarriers", metavar="N", help="Subcarriers in the band.")]
Symbols = Annotated[Text, text("--symbols", metavar="N", help="Symbols in a frame.")]
Bandwidth = Annotated[Text, text("--bandwidth", metavar="HZ", help="Such as 20MHz.")]
Carrier = Annotated[Text, text("--carrier", metavar="HZ", help="Such as 2.4GHz.")]
Regularisation = Annotated[Text, text("--lambda", metavar="X|auto", help="The ROI-MMF's regularisation. Default: 0.1.")]
Targets = Annotated[Text, text("--targets", metavar="M,M", help="The ranges of simulated or emulated targets.")]
Velocities = Annotated[
    Text, text("--velocities", metavar="M/S,M/S", help="One for each target, positive when receding.")
]
Leakage = Annotated[Text, text("--leakage-db", metavar="DB|off", help="The direct leakage, above the targets.")]
Uri = Annotated[
    Text, text("--uri", metavar="URI", help="ip:HOST[:PORT] or usb:B.A.I. Default: ISACRANGE_URI, then the profile's.")
]
Emulate = Annotated[bool, flag("--emulate", "Start a software radio, and use that.")]
SceneName = Annotated[Text, text("--scene", metavar="NAME|FILE", help="What the emulator sees, and how it misbehaves.")]
TxGain = Annotated[Text, text("--tx-gain", metavar="DB", help="From -89.75 to 0. Default: -20.")]
RxGain = Annotated[Text, text("--rx-gain", metavar="DB|auto", help="Default: picked so as not to clip, then held.")]
OutOfSpec = Annotated[bool, flag("--allow-out-of-spec", "Allow a carrier or bandwidth outside the AD9363's rating.")]
Pfa = Annotated[float, typer.Option("--pfa", metavar="P", help="The chance that a result holds a false target.")]
RemoveStatic = Annotated[bool, flag("--remove-static", "Leave out static clutter.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, metavar="N", help="How many cores to use. Default: all.")
]
Scheduler = Annotated[Text, text("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
SkipExisting = Annotated[bool, flag("--skip-existing", "Keep the outputs that an earlier run finished.")]
ResultsOutput = Annotated[
    Text, text("-o", "--output", metavar="PATH", help="A .h5, .csv or .jsonl file, or a folder for one .h5 file each.")
]


def from_profile(profile: str | None, key: str, given: Any) -> Any:
    """The flag's value, or else what the profile's own file says."""
    from isacrange.settings.profile import stated

    values = stated(profile) if profile else {}
    return given if given is not None or key not in values else values[key] or "auto"
