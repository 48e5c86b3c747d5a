"""What transmitter and receiver agree on: codes, modulation and frames."""
