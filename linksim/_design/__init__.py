"""Transceiver designs."""
