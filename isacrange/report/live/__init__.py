"""The view of a running capture. It is drawn by a process of its own, which the capture never waits for."""
