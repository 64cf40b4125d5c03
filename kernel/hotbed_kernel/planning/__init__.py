"""From G-code bytes to `queue_step` commands. Start at `planner.Planner`.

Lengths are in mm and times in seconds of machine time. A position is (x, y, z, e).
"""
