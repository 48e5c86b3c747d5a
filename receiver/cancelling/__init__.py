"""Soft interference cancellation among spread-spectrum transmitters that share a chip rate."""
