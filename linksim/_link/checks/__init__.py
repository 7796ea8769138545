"""What can be said of a scenario without simulating it: where the model holds, idle keys, and the link budget."""
