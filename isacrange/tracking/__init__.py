"""Targets over many frames. Arrays only.

`tracker.py` joins a Kalman filter and an associator, and starts tracks. `combining.py` makes one result of many frames,
from the sum of `summing.py` and the movers of `following.py`.
"""
