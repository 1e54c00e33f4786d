"""Fenonic baseforms: words that are defined by saying them."""
