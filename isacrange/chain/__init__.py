"""The chain, with one file for each stage. The public functions check their arguments, and call the maths.

    frames.py → channel.py → detection.py → tracks.py
        └→ filtering.py → pencil.py                       (the paper's chain)

A stage that keeps something from frame to frame has a class beside its function. The commands use those classes, and
take their frames from `source.py`.
"""
