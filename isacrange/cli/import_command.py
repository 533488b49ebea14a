from pathlib import Path
from typing import Annotated

import typer

from isacrange.cli import options as o
from isacrange.cli.output import print_path


def command(
    path: o.File,
    output: o.Output,
    parameter: Annotated[
        o.Text, o.text("--parameter", metavar="SIJ", help="Sweeps: which one. Default: S21, or a one-port's S11.")
    ] = None,
    band: Annotated[
        o.Text, o.text("--band", metavar="LOW:HIGH", help="Sweeps: keep this band, such as 1GHz:2GHz.")
    ] = None,
    tx: Annotated[
        Path | None, o.text("--tx", metavar="FILE", help="What was transmitted: symbols, or for IQ a waveform too.")
    ] = None,
    tx_name: Annotated[
        o.Text, o.text("--tx-name", metavar="NAME", help="Arrays: the transmitted symbols' variable.")
    ] = None,
    rx_name: Annotated[
        o.Text, o.text("--rx-name", metavar="NAME", help="Arrays: the received symbols' variable.")
    ] = None,
    axes: Annotated[
        o.Text, o.text("--axes", metavar="LIST", help="Arrays: their order, such as subcarriers,symbols,frames.")
    ] = None,
    order: Annotated[o.Text, o.text("--order", metavar="ascending|fft", help="Arrays: fft if DC comes first.")] = None,
    sample_type: Annotated[
        o.Text, o.text("--sample-type", metavar="TYPE", help="Raw IQ: ci16_le, cf32_le, cu8 and so on.")
    ] = None,
    shared_clock: Annotated[
        bool, o.flag("--shared-clock", "IQ: one radio sent and received, so remove no offset.")
    ] = False,
    spacing: Annotated[o.Text, o.text("--spacing", metavar="HZ", help="The subcarrier spacing.")] = None,
    carrier: o.Carrier = None,
    symbol_duration: Annotated[
        o.Text, o.text("--symbol-duration", metavar="S", help="With the prefix, such as 14.4us.")
    ] = None,
    velocity_factor: Annotated[float, typer.Option(metavar="X", help="A cable's speed over light's.")] = 1.0,
    one_way: Annotated[
        bool, o.flag("--one-way", "A link or a through cable: report the whole path, not half.")
    ] = False,
    roi: o.Roi = None,
    profile: o.ProfileName = None,
    force: o.Force = False,
) -> None:
    """Make a recording from another tool's file.

    Reads sweeps (Touchstone, CSV), symbols (.mat, .npy, .npz) and IQ (SigMF, .cfile, raw).

    \b
    Examples:
      isacrange import line.s2p --parameter S21 --band 1GHz:2GHz -o rec.h5
      isacrange import run.mat --axes subcarriers,symbols --spacing 120kHz -o rec.h5
      isacrange import rx.sigmf-meta --tx tx.cfile --profile mine.toml -o rec.h5
    """
    from isacrange.stages.importing import import_file

    written = import_file(
        path,
        output,
        profile,
        parameter=parameter,
        band_hz=band,
        tx=tx,
        tx_name=tx_name,
        rx_name=rx_name,
        axes=axes,
        order=order,
        sample_type=sample_type,
        shared_clock=shared_clock,
        symbol_duration_s=symbol_duration,
        velocity_factor=velocity_factor,
        one_way=one_way,
        force=force,
        spacing_hz=spacing,
        carrier_hz=carrier,
        roi_m=roi,
    )
    print_path(written)
