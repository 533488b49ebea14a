"""The paper's estimator: a matrix pencil on a filter's response."""
