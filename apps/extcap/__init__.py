"""The receiver as an interface in Wireshark's own list."""
