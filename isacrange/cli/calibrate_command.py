from pathlib import Path
from typing import Annotated, Any

import typer

from isacrange.cli import options as o
from isacrange.cli.output import print_facts
from isacrange.errors import UsageError


def command(
    recording: Annotated[
        Path | None, typer.Argument(metavar="[RECORDING]", help="Use this, and not the radio.", show_default=False)
    ] = None,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The file to write.")] = Path(
        "calibration.h5"
    ),
    reflector: Annotated[
        o.Text, o.text("--reflector", metavar="M", help="The true range of a reflector, for the range offset.")
    ] = None,
    cable: Annotated[
        o.Text, o.text("--cable", metavar="M", help="The length of the cable from TX to RX, for the range offset.")
    ] = None,
    velocity_factor: Annotated[float, typer.Option(metavar="X", help="The cable's.")] = 0.66,
    frames: o.Frames = None,
    uri: o.Uri = None,
    carrier: o.Carrier = None,
    bandwidth: o.Bandwidth = None,
    subcarriers: o.Subcarriers = None,
    tx_gain: o.TxGain = None,
    rx_gain: o.RxGain = None,
    out_of_spec: o.OutOfSpec = False,
    emulate: o.Emulate = False,
    scene: o.SceneName = None,
    profile: o.ProfileName = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Record the radio's own response and range offset.

    Best done through a cable and a 30 dB attenuator, at the settings of the later captures. With --emulate and
    no --reflector, a cable takes the place of the scene's antennas.

    \b
    Example:
      isacrange calibrate --emulate --scene lab -o cal.h5
      isacrange filter rec.h5 --calibration cal.h5
    """
    from dataclasses import asdict

    from isacrange.stages.calibrating import calibrate, calibrate_radio

    reference: dict[str, Any] = {
        "reflector_m": reflector,
        "cable_m": cable,
        "velocity_factor": velocity_factor,
        "force": force,
    }
    radio: dict[str, Any] = {
        "uri": uri,
        "emulate": emulate,
        "scene": scene,
        "allow_out_of_spec": out_of_spec,
        "profile": profile,
    }
    radio |= {"frames": frames, "carrier_hz": carrier, "bandwidth_hz": bandwidth, "subcarriers": subcarriers}
    radio |= {"tx_gain_db": tx_gain, "rx_gain_db": rx_gain}
    if recording and any(radio.values()):
        raise UsageError("a recording brings its own settings: leave out the radio's options")
    report = calibrate(recording, output, **reference) if recording else calibrate_radio(output, **reference, **radio)
    print_facts(asdict(report), as_json)
