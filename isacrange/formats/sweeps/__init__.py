"""Frequency sweeps: Touchstone, CITI and tables of text. `traces.py` turns them into frames."""
