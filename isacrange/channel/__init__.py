"""Channel estimation: from a frame as the air carried it, to sums in which y = x·h holds. Arrays only.

Start at `estimator.py`. What stands still and the strong movers are fitted on the waveform as it was sent, which
takes out the noise floors that the payload makes across ports, symbols and subcarriers. Passive radar calls this the
extensive cancellation algorithm (ECA; Colone and others, 2009). Interference, distortion and phase noise are judged on
what those echoes leave. `dense.py` is the plain reference.
"""
