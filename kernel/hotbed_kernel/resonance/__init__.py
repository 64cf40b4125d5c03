"""Finding how a printer rings, and the input shaper that suits it."""
