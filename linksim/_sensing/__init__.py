"""The radar, from the form of an echo to the targets' positions.

Each sub-package imports only from those before it: ``model``, ``theory``, ``receivers``, ``fusion``. ``matching``
compares reports with the truth, so no receiver uses it.
"""
