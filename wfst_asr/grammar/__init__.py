"""G: which sentences may be said, how likely each is, and what it means."""
