"""Every method for an access point with an array: the beams, and the powers through them."""
