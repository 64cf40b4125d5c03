"""The farm's queue. Each module imports only from the rows below its own.

| Module | Its job |
|---|---|
| `_api`, `_moonraker` | Serve the whole queue, and one printer's part of it |
| `_shifts_api`, `_todo` | Serve shifts and circuits, and say what to do before leaving |
| `_scheduler` | Decides, when something has happened, what each printer does next |
| `_previews` | Has waiting jobs rehearsed, to learn their times and which printers refuse them |
| `_turns` | Keeps track of which printers are due a turn, and of the work under way for each |
| `_views` | Reads what a printer's turn needs |
| `_starts` | Starts a copy exactly once |
| `_forecast`, `_schedule` | Say why each copy doesn't print yet, and when it should |
| `_power` | Makes starts wait until their circuit can carry a heat-up |
| `_fleet`, `_rehearsals` | Remember which printers fit a job, and which have refused its file |
| `_library`, `_news` | Follow the jobs' files, and tell clients of changes |
| `_obstacles`, `_timings` | Know why a printer can't take a job, and how long it would take |
| `_lanes`, `_store`, `_premises` | Read and write the rows |
| `_tally` | Counts an order's parts, and keeps just enough of its copies waiting |

What a printer chooses, and what a circuit allows, are pure functions in `hotbed_farm._planning`.

Three words recur:

- A *lane* holds the jobs that need the same things, and so fit the same printers.
- A *subject* is a job's content together with its `force`. Jobs of one subject share a rehearsal.
- An *offer* is a waiting job, with only the columns that the scheduler needs.
"""
