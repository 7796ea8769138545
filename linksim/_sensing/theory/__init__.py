"""What formulas say of a receiver, with no samples: bounds, detection thresholds and predicted errors."""
