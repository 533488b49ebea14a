"""Following targets from frame to frame. `tracker.py` joins a Kalman filter and an associator, and starts tracks."""
