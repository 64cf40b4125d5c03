"""A simulated Marlin board on a pseudo-terminal: `python -m hotbed_sim.marlin`."""
