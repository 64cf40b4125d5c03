"""Sets up a data folder, starts its processes and keeps them running."""
