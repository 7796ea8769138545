"""What is on the air before the data: the uplink's timeline, its beacon and its pilots."""
