"""Analysis methods, file import, reports and the hub."""
