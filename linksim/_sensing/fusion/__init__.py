"""The targets' positions and velocities, from several devices' reports alone."""
