"""All that is decided before a sample is sent. It sees the designer's ``Knowledge``, and never the true channels."""
