"""The clutter-plus-noise covariance, with the echoes' spreads. How it is measured, and how it is whitened."""
