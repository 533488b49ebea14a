"""What yields frames: a file, arrays, the radio or a pipe. Start at `base.py`."""
