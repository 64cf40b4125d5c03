"""What to print when. Nothing here has I/O or reads a clock.

| Module | Its job |
|---|---|
| `projection` | Plays the queue forward, with the choice and the budget that the scheduler uses |
| `choice` | Picks a printer's next plate |
| `budget` | Decides which printers of a circuit may heat up |
| `rota` | Says when people are there |
"""
