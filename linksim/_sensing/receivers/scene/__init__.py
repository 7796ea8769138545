"""The receiver for one antenna and a scene: detection, several targets, clutter removal, long range, cancellation."""
