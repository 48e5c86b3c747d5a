"""Finds who is on the air: each emitter's times, kind, band, power and bearing."""
