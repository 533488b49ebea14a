"""Named arrays: MATLAB, NumPy and plain HDF5. `symbols.py` turns them into frames."""
