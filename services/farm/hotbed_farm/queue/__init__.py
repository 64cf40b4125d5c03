"""The farm's queue. Each module imports only from the rows below its own.

| Module | Its job |
|---|---|
| `_api`, `_moonraker` | Serve the whole queue, and one printer's part of it |
| `_scheduler` | Decides, when something has happened, what each printer does next |
| `_previews` | Has waiting jobs rehearsed, to learn their times and which printers refuse them |
| `_turns` | Keeps track of which printers are due a turn, and of the work under way for each |
| `_views` | Reads what a printer's turn needs |
| `_starts` | Starts a copy exactly once |
| `_fleet`, `_rehearsals` | Remember which printers fit a job, and which have refused its file |
| `_library`, `_news` | Follow the jobs' files, and tell clients of changes |
| `_forecast`, `_obstacles` | Work out when each copy should print, and why it doesn't yet |
| `_lanes`, `_store` | Read and write the rows |
| `_tally` | Counts an order's parts, and keeps just enough of its copies waiting |

Three words recur:

- A *lane* holds the jobs that need the same things, and so fit the same printers.
- A *subject* is a job's content together with its `force`. Jobs of one subject share a rehearsal.
- An *offer* is a waiting job, with only the columns that the scheduler needs.
"""
