"""Paths, their models, their propagation, and the radios' impairments."""
