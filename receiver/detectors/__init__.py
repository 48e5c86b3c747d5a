"""Detectors: space-time vectors in, the wanted user's soft estimates out."""
