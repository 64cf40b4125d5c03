"""A print's life on its node, from the request to the cleared bed.

`_states` is the table, and `_life` the one owner that moves through it. It draws on `_files` for
copies and pins, on `_journal` for what must outlast a crash, and on `_presence` for whether a
person is at the printer.
"""
