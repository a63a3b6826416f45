"""The logger: device drivers, sampling, averaging, the light and clock trust."""
