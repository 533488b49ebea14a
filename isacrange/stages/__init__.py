"""The jobs that the commands and the public functions share: files in, files out."""
