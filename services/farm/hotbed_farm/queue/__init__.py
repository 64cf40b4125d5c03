"""The farm's queue. Each module imports only from those below it.

| Module | Its job |
|---|---|
| `_api`, `_moonraker` | The farm's view of the queue, and one printer's |
| `_scheduler` | Decides, when something has happened, what each printer does next |
| `_views`, `_fleet` | What a printer's turn finds; the printers, and the lanes that each fits |
| `_starts`, `_rehearsals` | Start a copy exactly once; learn ahead of time which printer can't |
| `_library`, `_news` | Follow the jobs' files; tell clients of changes |
| `_forecast`, `_obstacles` | When each copy should print, and why it doesn't yet. No I/O |
| `_lanes`, `_store` | The rows |
"""
