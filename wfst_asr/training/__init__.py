"""Estimating acoustic models from transcribed recordings, and adapting them to speakers."""
