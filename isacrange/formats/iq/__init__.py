"""IQ samples: SigMF, GNU Radio, WAV and raw. `samples.py` finds the frames in them."""
