"""Users' channels and precoders. ``channel_files`` picks a response's reader, and ``path_lists`` a trace's."""
