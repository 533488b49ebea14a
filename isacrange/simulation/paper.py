"""Table of Yang, Meng, Masouros and Han: efficiency at 10 dB in the scene of the profile `paper-sim`."""

CONSTELLATIONS = ("qpsk", "16qam", "32qam", "64qam", "128qam", "256qam")
THEORY = {
    "mf": (1.000, 2.049, 2.025, 2.193, 2.105, 2.225),
    "rf": (1.000, 1.374, 1.491, 1.638, 1.730, 1.850),
    "roi-mmf": (1.000, 1.069, 1.067, 1.084, 1.075, 1.087),
}
SIMULATED = {
    "mf": (1.013, 2.102, 2.013, 2.188, 2.071, 2.212),
    "rf": (1.013, 1.398, 1.485, 1.607, 1.734, 1.894),
    "roi-mmf": (1.013, 1.095, 1.098, 1.102, 1.099, 1.115),
}
