"""The numerical kernels of the methods. They see only arrays in the units of ``scaling``."""
