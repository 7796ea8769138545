"""What an echo looks like, and the algebra on it that the receivers and their theory share."""
