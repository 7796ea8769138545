"""Following targets from frame to frame: the Kalman ``filter``, ``association``, and the ``tracker`` that runs them."""
