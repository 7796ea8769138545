"""What linksim writes and reads back: HDF5 files, their variables, JSON, CSV, and the workspaces that guard them."""
