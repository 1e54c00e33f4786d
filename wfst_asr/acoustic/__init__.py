"""Audio, features, and the acoustic models that score them."""
