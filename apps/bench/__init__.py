"""`stap-rx bench`: every speed figure, measured beside its yardstick."""
