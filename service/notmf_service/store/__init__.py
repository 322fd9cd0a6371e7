"""Where networks are kept."""
