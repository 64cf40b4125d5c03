"""A print's life on its node, from the request to the cleared bed.

| Module | Its job |
|---|---|
| `_states` | The table of phases and events |
| `_life` | The only code that moves through that table |
| `_admission` | Decides whether the printer may begin a print now |
| `_presence` | Notices that a person is at work on the printer |
| `_files`, `_openings` | Copy and pin a print's file, for a request or for G-code |
| `_recorder`, `_journal` | Record a print's start, progress and end, so that they outlast a crash |
| `_checkpoints` | Keeps what the motors have done, so that the print can be resumed |
| `_gcode` | Recognises the commands that bear on a print |
"""
