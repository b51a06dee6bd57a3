"""Reading arrays of any kind and size, one block of rows at a time."""
