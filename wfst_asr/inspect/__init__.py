"""Seeing inside a task: its stages as text and pictures, its measures, and its pronunciations."""
