"""Every channel is a list of paths. This folder has the paths, their geometry, and their estimation from pilots."""
