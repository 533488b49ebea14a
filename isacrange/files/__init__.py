"""Our own HDF5 files, and safe reading and writing of any file."""
