"""Front ends: antenna samples in, space-time vectors out."""
