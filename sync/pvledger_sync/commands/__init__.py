"""Commands that work in the plain install."""
