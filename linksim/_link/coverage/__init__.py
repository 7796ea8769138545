"""Where the first target can be seen, by formula: from the ``floor`` to each device's ``views`` to its ``location``."""
