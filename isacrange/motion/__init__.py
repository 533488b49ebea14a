"""Motion far finer than a bin, from the channel's phase over many frames. It stands apart from the search for targets.

`reference.py` takes out the radio's own phase, `lines.py` finds what repeats, and `arcs.py` turns that into
millimetres.
"""
