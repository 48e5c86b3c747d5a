"""The detectors as plain adaptive filters, for equalisers, beamformers and echo cancellers."""
