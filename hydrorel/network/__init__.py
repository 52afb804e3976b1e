"""Networks and their failure data: reading them, and what follows from their layout."""
