"""What several formats share: turning sweeps, arrays of symbols and IQ samples into frames, and back."""
