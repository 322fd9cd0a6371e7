"""A whole network to a file, and back."""
