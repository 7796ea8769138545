"""Running means and their intervals, gathered block by block in constant memory."""
