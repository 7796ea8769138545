"""Baseband recordings. ``formats`` picks the reader."""
