"""Many frames: adding them up, and narrowing the region of interest."""
