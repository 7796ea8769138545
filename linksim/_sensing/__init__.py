"""Radar receivers and their bounds."""
