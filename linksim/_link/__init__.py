"""A batch of frames from end to end."""
