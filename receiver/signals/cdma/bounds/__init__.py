"""Detectors that are shown the emulator's true channel, to compare the others with."""
