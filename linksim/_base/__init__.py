"""What every layer shares: array types, units, errors, random streams and compilation."""
