"""The paper's operators and the eigensolver."""
