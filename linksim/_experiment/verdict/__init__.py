"""Summaries: what was measured, whether it keeps its limits, and if not, why."""
