"""From a frame's channel to targets. Arrays only. Start at `pipeline.py`, which runs this chain on one frame:

`view.py` (units, and what the instrument adds) → `covariance/` → `detection/` on the fit of `model/` → `readout/`.
`hops/` comes before it. `pencil/` is the paper's estimator, which stands apart and reads a filter's response.
"""
