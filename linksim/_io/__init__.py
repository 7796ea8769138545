"""Files in and out.

A new file format is a module in the sub-package for what it holds. This folder has what the readers share: text in any
encoding, and the numeric arrays of numpy, MATLAB and HDF5 files.
"""
