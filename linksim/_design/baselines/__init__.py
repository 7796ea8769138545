"""The methods that ``optimal`` is compared with, for one antenna: the paper's four, and channel inversion."""
