"""A printer's own screen: its controllers, its status screens and its menu.

Everything is drawn on a `Frame` of character cells. A `Controller` turns the difference between
two frames into commands, and a `Line` sends those behind whatever else the board needs.
"""
