"""How the devices' data become grids, and the access point's samples an estimate of their mean.

A new scheme is a module here that follows ``Scheme``. It gets a planner in ``_link/planning/schemes.py``, and a
transport of users' values in ``_job/rounds``.
"""
