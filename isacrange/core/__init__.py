"""What every other package uses: the types that the stages pass on, checks of arguments, errors, limits and threads."""
