"""Profiles, scene files and quantities as people type them."""
