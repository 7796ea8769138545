"""Computing over the air: the ``schemes`` that carry data to the access point, and the coding of users' ``values``."""
