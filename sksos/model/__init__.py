"""What a fitted model does, however it was found."""
