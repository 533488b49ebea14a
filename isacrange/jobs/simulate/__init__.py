"""The `simulate` job: a table of errors, a table of detection rates, or a recording."""
