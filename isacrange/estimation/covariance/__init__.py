"""The clutter-plus-noise covariance, with an instrument's ripple. How it is measured, and how it is whitened."""
