"""What imperfect radios do to the samples: oscillators, mixers, amplifiers and converters."""
