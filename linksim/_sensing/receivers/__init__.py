"""The radar receivers. Each turns a ``RadarCapture`` into ``Reports``.

A new receiver is a sub-package here with a subclass of ``Receiver``, and an entry in ``choice.py``.
"""
