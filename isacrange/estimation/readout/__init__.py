"""From a fit to numbers and pictures: ranges, the matrix pencil, and profiles."""
