"""What joins frames into episodes: the scene's ``motion``, the true ``expectation``, and the tracks' ``scores``."""
