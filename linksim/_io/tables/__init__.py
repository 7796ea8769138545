"""Text tables as people and spreadsheets write them, and the readings in them."""
