"""What the models are told about each segment, and the running statistics behind that."""
