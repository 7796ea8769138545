"""The figures of the reports, and what they are drawn on."""
