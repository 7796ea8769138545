"""Users' own arrays and models as rows of numbers, and back."""
