"""A batch of frames from end to end.

``link.py`` has the order of the steps. ``channels`` draws the truth, ``planning`` designs from what is known of it,
``stages`` carry the samples, and ``scoring`` compares the results with the truth. ``checks`` runs before any trial.
"""
