"""The light's limits, which the logger judges by and the hub's pages and alerts explain by."""

#: The PI (%) from which the light is green, and the same under ``DIM`` W/m².
GREEN_PERCENT = 90.0
DIM_GREEN_PERCENT = 50.0
DIM = 250.0
