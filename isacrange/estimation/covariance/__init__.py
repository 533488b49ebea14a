"""Everything that is no point echo: noise, clutter and ripple. How it is measured, and how it is whitened."""
