"""Joining hops, each with a gain, a phase and a delay of its own, into one wide band."""
