"""Aggregation at the access point, and its error."""
