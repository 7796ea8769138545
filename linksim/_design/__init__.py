"""The choice of the precoders B and the aggregator W.

This folder has the problem, its units and its sensing limits. A new design method is a module in ``baselines``, or a
sub-package like ``optimal``, with an entry in the table of ``methods.py``.
"""
