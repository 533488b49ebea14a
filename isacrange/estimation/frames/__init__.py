"""Many frames: adding their channels up, and narrowing the region of interest."""
