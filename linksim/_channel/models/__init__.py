"""Where paths come from: fading profiles, clusters, scatterers and measured responses."""
