"""From filtered frames to targets. Arrays only. Start at `analysis.py`, which runs this chain on one frame:

`view.py` (units, and what the instrument adds) → `floor/` → `detection/` on the fit of `model/` → `readout/`.
`hops/` comes before it, and `frames/` and `tracking/` after it.
"""
