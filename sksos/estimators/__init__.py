"""The scikit-learn classes: they validate, call a solver and store the result."""
