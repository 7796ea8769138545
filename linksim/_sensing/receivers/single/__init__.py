"""The receiver for one antenna and one target inside the prefix: the peak of a periodogram, in all frames at once."""
