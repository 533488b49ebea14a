"""One module for each command, named as it is: files in, files out. The public functions live here."""
