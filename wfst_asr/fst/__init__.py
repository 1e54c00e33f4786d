"""Weighted transducers as flat arrays, their passage to and from pynini, and bounded optimisation."""
