"""A self-contained piece of work: a scenario, its files, the user's functions, and the variables that it gives."""
