"""Antenna geometry and beam patterns."""
