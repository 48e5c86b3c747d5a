"""A long run, checked for leaks and drift."""
