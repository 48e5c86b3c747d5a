"""What the detectors that solve from running correlations share."""
