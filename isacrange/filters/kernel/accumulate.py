"""One pass over a frame for a weighting filter's sums. `tx` and `rx` are (symbols, 2N) views of complex arrays."""

from isacrange.core.arrays import Array
from isacrange.core.compiling import compiled


@compiled
def weighted_sums(tx: Array, rx: Array, gains: Array, symbols: int, out: Array) -> None:
    """For w = x·gains and each frame of `symbols` rows, add Σ conj(w)·y to two rows of `out`.

    If it has four, the others get Σ conj(w)·x and Σ|w|².
    """
    for symbol in range(len(tx)):
        x, y, g, sums = tx[symbol], rx[symbol], gains[symbol], out[symbol // symbols]
        real, imag = sums[0], sums[1]
        for i in range(len(g)):
            wr, wi, yr, yi = x[2 * i] * g[i], x[2 * i + 1] * g[i], y[2 * i], y[2 * i + 1]
            real[i] += wr * yr + wi * yi
            imag[i] += wr * yi - wi * yr
        signal, noise = sums[-2], sums[-1]
        for i in range(len(g) * (len(sums) > 2)):
            xr, xi = x[2 * i], x[2 * i + 1]
            wr, wi = xr * g[i], xi * g[i]
            signal[i] += wr * xr + wi * xi
            noise[i] += wr * wr + wi * wi
