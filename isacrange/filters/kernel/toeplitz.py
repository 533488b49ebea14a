"""The ROI-MMF in Toeplitz form, for LANES symbols at a time.

Work arrays have shape (rows, LANES), and hold complex number k in rows 2k and 2k + 1. `turns[k]` is the cosine
and sine of 2πk/N. The steps share one file because numba renews its cache only when the caller's file changes.
"""

from isacrange.core.arrays import Array
from isacrange.core.compiling import announced, inner
from isacrange.core.lanes import LANES, load, splat, store, transpose_tile


@inner
def _fft(work: Array, turns: Array) -> None:
    """In-place FFT of N/2 complex points in bit-reversed order, two radix-2 stages to a pass."""
    n = len(turns)
    span = 2  # rows between the two inputs of a butterfly
    if n & 0x55555555:  # N/2 is an odd power of two, so one stage is left over
        for i in range(0, n, 4):
            for row in range(i, i + 2):
                a, b = load(work, row), load(work, row + 2)
                store(work, row, a + b)
                store(work, row + 2, a - b)
        span = 4
    while span < n:
        stride = n // (4 * span)
        for first in range(0, n, 4 * span):
            for j in range(0, span, 2):
                c2, s2 = splat(work, turns[j * stride, 0]), splat(work, turns[j * stride, 1])
                c1, s1 = splat(work, turns[2 * j * stride, 0]), splat(work, turns[2 * j * stride, 1])
                i0 = first + j
                i1, i2, i3 = i0 + span, i0 + 2 * span, i0 + 3 * span
                ar, ai, xr, xi = load(work, i0), load(work, i0 + 1), load(work, i1), load(work, i1 + 1)
                cr, ci, yr, yi = load(work, i2), load(work, i2 + 1), load(work, i3), load(work, i3 + 1)
                br, bi = xr * c1 + xi * s1, xi * c1 - xr * s1
                dr, di = yr * c1 + yi * s1, yi * c1 - yr * s1
                xr, xi, yr, yi = cr + dr, ci + di, cr - dr, ci - di
                er, ei = xr * c2 + xi * s2, xi * c2 - xr * s2
                fr, fi = yr * c2 + yi * s2, yi * c2 - yr * s2
                xr, xi, yr, yi = ar + br, ai + bi, ar - br, ai - bi
                store(work, i0, xr + er)
                store(work, i0 + 1, xi + ei)
                store(work, i1, yr + fi)
                store(work, i1 + 1, yi - fr)
                store(work, i2, xr - er)
                store(work, i2 + 1, xi - ei)
                store(work, i3, yr - fi)
                store(work, i3 + 1, yi + fr)
        span *= 4


@inner
def _correlate(work: Array, turns: Array, reverse: Array, lags: Array) -> None:
    """lags = fft(work)[:2M + 1] for real `work`: by a half-length FFT if `reverse` is given, else by direct sums."""
    n, half = len(turns), len(reverse)
    zero = splat(work, 0)
    if half == 0:
        for k in range(len(lags) // 2):
            real, imag, turn = zero, zero, 0
            for i in range(n):
                real = real + load(work, i) * splat(work, turns[turn, 0])
                imag = imag - load(work, i) * splat(work, turns[turn, 1])
                turn += k if turn + k < n else k - n
            store(lags, 2 * k, real)
            store(lags, 2 * k + 1, imag)
        return
    for i in range(half):
        if i < reverse[i]:
            for part in range(2):
                held = load(work, 2 * i + part)
                store(work, 2 * i + part, load(work, 2 * reverse[i] + part))
                store(work, 2 * reverse[i] + part, held)
    _fft(work, turns)
    for k in range(len(lags) // 2):
        i, j = 2 * (k & (half - 1)), 2 * (-k & (half - 1))
        ar, ai, br, bi = load(work, i), load(work, i + 1), load(work, j), load(work, j + 1)
        cos, sin = splat(work, turns[k, 0]), splat(work, turns[k, 1])
        store(lags, 2 * k, (ar + br + cos * (ai + bi) - sin * (ar - br)) * splat(work, 0.5))
        store(lags, 2 * k + 1, (ai - bi - cos * (ar - br) - sin * (ai + bi)) * splat(work, 0.5))


@inner
def _levinson(lags: Array, diagonal: float, predictor: Array) -> None:
    """The predictor a with (T + λI)a ∝ e₀, a₀ = 1. Each pass updates a and gathers the next reflection."""
    size = len(lags) // 2 - 1  # the last lag is padding, which only the unused last gathering reads
    zero, one = splat(lags, 0), splat(lags, 1)
    store(predictor, 0, one)
    for row in range(1, len(predictor)):
        store(predictor, row, zero)
    error, dr, di = splat(lags, diagonal), load(lags, 2), load(lags, 3)
    for order in range(1, size):
        step = (zero - one) / error
        kr, ki = dr * step, di * step
        error = error * (one - kr * kr - ki * ki)
        dr, di, er, ei = zero, zero, zero, zero
        for i in range(0, order + 1, 2):
            j = 2 * order - i
            ar, ai, br, bi = load(predictor, i), load(predictor, i + 1), load(predictor, j), load(predictor, j + 1)
            pr, pi = ar + kr * br + ki * bi, ai + ki * br - kr * bi
            store(predictor, i, pr)
            store(predictor, i + 1, pi)
            rr, ri = load(lags, j + 2), load(lags, j + 3)
            dr, di = dr + rr * pr - ri * pi, di + rr * pi + ri * pr
            if i < j:
                pr, pi = br + kr * ar + ki * ai, bi + ki * ar - kr * ai
                store(predictor, j, pr)
                store(predictor, j + 1, pi)
                rr, ri = load(lags, i + 2), load(lags, i + 3)
                er, ei = er + rr * pr - ri * pi, ei + rr * pi + ri * pr
        dr, di = dr + er, di + ei


@inner
def _middle_column(predictor: Array, taps: Array) -> None:
    """Lags 0 to −M of the inverse's middle column, up to scale (Gohberg-Semencul). The rest is their conjugate."""
    notch = len(taps) // 2 - 1
    zero = splat(taps, 0)
    for m in range(notch + 1):
        dr, di, er, ei = zero, zero, zero, zero
        for i in range(0, 2 * (notch - m) + 1, 2):
            j = i + 2 * m
            ar, ai, br, bi = load(predictor, i), load(predictor, i + 1), load(predictor, j), load(predictor, j + 1)
            dr, di = dr + ar * br + ai * bi, di + ai * br - ar * bi
            p, q = 4 * notch + 2 - j, 4 * notch + 2 - i
            ar, ai, br, bi = load(predictor, p), load(predictor, p + 1), load(predictor, q), load(predictor, q + 1)
            er, ei = er + ar * br + ai * bi, ei + ai * br - ar * bi
        store(taps, 2 * m, dr - er)
        store(taps, 2 * m + 1, di - ei)


@inner
def _expand(taps: Array, turns: Array, reverse: Array, work: Array) -> None:
    """work[n] = Σ taps[m]·exp(−j2πmn/N) over m = −M…M, which is real."""
    n, half, count = len(turns), len(reverse), len(taps) // 2
    zero = splat(work, 0)
    if half == 0:
        for i in range(n // 2 + 1):
            even, odd, turn = zero, zero, 0
            for m in range(1, count):
                turn += i if turn + i < n else i - n
                even = even + load(taps, 2 * m) * splat(work, turns[turn, 0])
                odd = odd + load(taps, 2 * m + 1) * splat(work, turns[turn, 1])
            even = even + even + load(taps, 0)
            store(work, (n - i) % n, even - odd - odd)
            store(work, i, even + odd + odd)
        return
    for row in range(n):
        store(work, row, zero)
    for m in range(1 - count, count):
        cr, ci = load(taps, 2 * abs(m)), load(taps, 2 * abs(m) + 1) * splat(work, 1 if m > 0 else -1)
        fr, fi = splat(work, 1 + turns[m, 1]), splat(work, turns[m, 0])
        row = 2 * reverse[m & (half - 1)]
        store(work, row, load(work, row) + cr * fr - ci * fi)
        store(work, row + 1, load(work, row + 1) + cr * fi + ci * fr)
    _fft(work, turns)


@announced
def solve_symbols(
    tx: Array, regularisation: float, turns: Array, reverse: Array, scratch: tuple[Array, ...], out: Array
) -> float:
    """Fill `out` with each symbol's gains p or, where it is as wide as `tx`, with the weights x·p.

    `tx` and weights are (symbols, 2N) views of complex arrays. Returns the largest ‖taps‖² for a symbol of unit
    power: 1 for a constant modulus, and growing with the condition number.
    """
    rows, work, lags, predictor, taps, notes = scratch
    n, width = len(turns), rows.shape[1]
    worst = 1.0
    for first in range(0, len(tx), LANES):
        count = min(LANES, len(tx) - first)
        for lane in range(count):
            x, row = tx[first + lane], rows[lane]
            for i in range(n):
                row[i] = x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]
        for i in range(0, n, LANES):
            transpose_tile(rows, i, width, work, i * LANES, LANES)
        _correlate(work, turns, reverse, lags[:-2])
        store(notes, 0, load(lags, 0))
        unit = splat(work, 1) / load(lags, 0)
        for k in range(len(lags) - 2):
            store(lags, k, load(lags, k) * unit)
        _levinson(lags, 1 + regularisation / n, predictor)
        _middle_column(predictor, taps)
        match, norm = splat(work, 0), splat(work, 0)
        for k in range(2, len(taps), 2):
            cr, ci = load(taps, k), load(taps, k + 1)
            match, norm = match + cr * load(lags, k) - ci * load(lags, k + 1), norm + cr * cr + ci * ci
        centre = load(taps, 0)
        match = match + match + centre
        store(notes, 1, (norm + norm + centre * centre) / (match * match))
        scale = splat(work, n) * unit / match
        for k in range(len(taps)):
            store(taps, k, load(taps, k) * scale)
        _expand(taps, turns, reverse, work)
        for i in range(0, n, LANES):
            transpose_tile(work, i * LANES, LANES, rows, i, width)
        for lane in range(count):
            x, row, result = tx[first + lane], rows[lane], out[first + lane]
            if notes[0, lane] == 0:  # a silent symbol
                for i in range(n):
                    row[i] = 0
            elif not notes[1, lane] <= worst:
                worst = notes[1, lane] if notes[1, lane] > 0 else 1e30
            if len(result) == n:
                for i in range(n):
                    result[i] = row[i]
            else:
                for i in range(n):
                    result[2 * i] = x[2 * i] * row[i]
                    result[2 * i + 1] = x[2 * i + 1] * row[i]
    return worst
