"""How each kind of instrument is calibrated, and what a Wi-Fi link adds to the echoes."""
