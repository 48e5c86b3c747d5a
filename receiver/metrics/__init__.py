"""Measures of how well a receiver does."""
