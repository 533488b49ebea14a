"""The view of a running `capture` or `watch`. It is drawn by a process of its own, which they never wait for."""
