"""Monte Carlo jobs and their statistics."""
