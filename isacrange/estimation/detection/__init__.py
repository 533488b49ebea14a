"""Which echoes there are: the threshold, the matched filter, the search, and clustering."""
