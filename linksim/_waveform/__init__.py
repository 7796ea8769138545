"""Numerology, data sources, and OFDM modulation."""
