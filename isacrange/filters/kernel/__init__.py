"""Compiled inner loops. Importing a module of this package loads numba, so do it late."""
