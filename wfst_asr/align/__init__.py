"""Forced alignment: when each word, phone and state of a known transcript was spoken."""
