"""The stages that the samples pass through, from the devices' data to the fused targets."""
