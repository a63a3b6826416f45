"""The commands that need the analysis install."""
