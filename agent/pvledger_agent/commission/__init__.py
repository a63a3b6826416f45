"""Setting a site up: finding devices, writing the site file, and checking the first readings."""
