"""From ranges and navigation messages to a position, and the formats that carry them."""
