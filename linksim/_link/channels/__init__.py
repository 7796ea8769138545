"""The true channels and targets of each trial, and how the designer learns of them."""
