"""How the devices' data become grids, and the access point's samples an estimate of their mean.

A new scheme is a module here that follows ``Scheme``. The link chooses it in ``scheme_for``.
"""
