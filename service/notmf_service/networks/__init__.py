"""Creating, configuring, describing and deleting networks."""
