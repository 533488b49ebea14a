"""Point echoes in a cube of antennas, times and tones, and their maximum-likelihood fit."""
