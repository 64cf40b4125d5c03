"""Orders. `queue/_tally.py` counts their parts, in the same transactions that change the queue.

| Module | Its job |
|---|---|
| `service` | Serves orders on the bus, and tells the scheduler when their copies have changed |
| `edits` | Places, changes and cancels an order |
| `views` | Reads an order, with its counts and its forecast |
"""
