"""What the logger and the hub share: the site file, the record, and the formulas."""

__version__ = "0.1.0"
