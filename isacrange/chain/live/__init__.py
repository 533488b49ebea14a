"""Frames as they come, from a radio or from a pipe. Neither is ever kept waiting."""
