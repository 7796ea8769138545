"""Applying paths to a waveform, sample by sample. ``arrivals`` picks the kernel for each path."""
