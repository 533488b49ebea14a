"""Speed, memory and accuracy. Run with `make bench` and `make accuracy`."""
