"""What users say about their roads: segment details, map updates, closures and corridors."""
