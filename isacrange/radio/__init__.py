"""The AD9363 through pyadi-iio: driver, capture loop and health checks."""
