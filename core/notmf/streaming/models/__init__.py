"""The models, and how they are blended into one forecast with an interval."""
