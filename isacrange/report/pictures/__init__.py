"""One module for each picture. Each turns arrays into panels, which `figures` or `terminal` then draws."""
