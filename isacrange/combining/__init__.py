"""One result from many frames. Arrays only. Start at `passes.py`."""
