"""Experiments that are made of many jobs: validations, calibrations and sweeps."""
