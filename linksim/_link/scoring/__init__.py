"""Comparing with the truth: the measured errors, and the Cramér-Rao bounds of the true echoes."""
