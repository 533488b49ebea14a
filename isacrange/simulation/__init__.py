"""Scenes, theory and the Monte Carlo harness. Arrays only."""
