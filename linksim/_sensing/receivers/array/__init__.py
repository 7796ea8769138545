"""The receiver for a device with an array: it also measures angles, and nulls the interference."""
