"""Constellations, numerology, OFDM modulation and frame timing. Arrays only."""
