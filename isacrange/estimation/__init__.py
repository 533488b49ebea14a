"""From a frame's sums to echoes, targets and tracks. Arrays only."""
