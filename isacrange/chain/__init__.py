"""From frames to results. `sources/` yield the frames, and the `Chain` of `chain.py` takes them through `stages/`.

frame → channel → targets → tracks
          └→ response → targets       (the paper's way)
"""
