"""Interference is judged on groups of neighbouring subcarriers."""

GROUP = 16
"""Subcarriers that share a level within a symbol: 0.6 MHz by default, which is narrower than a Bluetooth burst."""
