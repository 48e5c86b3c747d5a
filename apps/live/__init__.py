"""`stap-rx live`: run the receiver."""
