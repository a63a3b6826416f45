"""The hub process, and the upkeep of the results that its pages show."""
