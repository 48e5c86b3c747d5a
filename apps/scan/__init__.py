"""`stap-rx scan`."""
