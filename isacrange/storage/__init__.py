"""Our own HDF5 files: recordings, filtered frames, results and calibrations."""
