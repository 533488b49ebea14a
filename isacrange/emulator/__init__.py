"""A software AD9363 behind the IIOD network protocol."""
