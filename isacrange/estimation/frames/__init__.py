"""Many frames: adding them up, following targets through them, and narrowing the region of interest."""
