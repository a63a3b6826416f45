"""SunSpec devices, which describe their own registers as a chain of models."""
