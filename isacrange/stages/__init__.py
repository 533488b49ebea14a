"""The chain, one file for each stage."""
