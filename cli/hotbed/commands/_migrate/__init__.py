"""`hotbed migrate`. A reader makes a `Plan` of a folder, and the other modules carry it out."""
