"""The light's limits and key words, which the logger and the hub's pages and alerts share."""

#: The PI (%) from which the light is green, and the same under ``DIM`` W/m².
GREEN_PERCENT = 90.0
DIM_GREEN_PERCENT = 50.0
DIM = 250.0

#: Words in a light's cause that alerts go by. Loggers in the field send them, so they never change.
CURTAILED = "curtailed"
SCHEDULED_OUTAGE = "scheduled outage"
SITE_FILE = "the site file"
