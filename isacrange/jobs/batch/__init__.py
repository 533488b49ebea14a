"""One job over many files or many runs, on threads, processes or a cluster."""
