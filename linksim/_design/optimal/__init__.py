"""The ``optimal`` method for one antenna: its certificate, and which searches it runs under sensing limits."""
