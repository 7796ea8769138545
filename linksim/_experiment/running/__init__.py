"""Getting a job's trials simulated and kept: blocks, workers, files, resuming, and the work of earlier releases."""
