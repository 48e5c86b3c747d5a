"""A UMTS network as a receiver hears it."""
