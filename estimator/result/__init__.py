"""What a fit found, how far it can be trusted, and how it is stored."""
