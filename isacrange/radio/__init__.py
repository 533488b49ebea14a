"""The AD9363 through pyadi-iio: the driver and the capture loop."""
