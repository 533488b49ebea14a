"""Making x what the amplifier really sent, so that its distortion becomes signal."""

import numpy as np

from isacrange.channel import amplifier
from isacrange.channel.frame import FrameModel, Movers
from isacrange.channel.payload import Payload
from isacrange.core.arrays import Array, as_pairs

_CURVE_SYMBOLS = 16  # enough to leave the curve's own error 30 dB under the noise


def shows(frame: FrameModel, clean: Payload) -> bool:
    """Whether the residual holds distortion of the `clean` payload."""
    return _curve(frame, clean.probe_products, clean.some(4))[1] >= amplifier.EVIDENT


def correct(frame: FrameModel, *, repeats: bool) -> None:
    """The products of a payload that `repeats` are worth keeping."""
    from isacrange.channel.kernel import add_rows

    payload = frame.payload
    few = payload.some(_CURVE_SYMBOLS)
    terms = payload.products[:, :, few] if repeats else amplifier.products(payload.sent[:, few])
    curve = _curve(frame, terms, few)[0].astype(np.complex64)
    if repeats:
        added, sent = np.empty((2, *payload.sent.shape), np.complex64)
        rows = as_pairs(payload.products).reshape(len(curve), -1, 2 * payload.n)
        add_rows(curve, rows, as_pairs(payload.sent), as_pairs(added), as_pairs(sent))
    else:
        added = amplifier.added(payload.sent, curve, payload.sent[:, few])
        sent = payload.sent + added
    frame.add_movers(Movers(frame.movers.parameters, -frame.movers.gains), frame.residual, added)
    frame.subtract(added, frame.still)
    frame.payload = Payload(sent, like=payload)
    frame.reweigh(frame.weights)


def _curve(frame: FrameModel, terms: Array, symbols: Array) -> tuple[Array, float]:
    antenna = frame.loudest
    channel, weights = frame.channel_at(antenna, symbols), frame.weights_at(symbols)
    return amplifier.fit_curve(terms, frame.residual[antenna, symbols], channel, weights)
