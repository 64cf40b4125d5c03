"""Keeps every change of the config as a version, and applies changes between prints.

| Module | Its job |
|---|---|
| `_restarts` | Holds a restart or a pushed file until the printer is free |
| `_pushes` | Judges a file before it is written |
| `_versions` | Makes a version of each change, has it checked, and knows the last good one |
| `_writing` | Puts a version's files back |
| `_store` | Keeps the versions on the disk, within a bound |
| `_capture` | Finds the files and links that make up the config |
| `_worker` | Checks and compares in another process, so that a print never waits for either |
"""
