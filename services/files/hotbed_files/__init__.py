"""The G-code library: a catalogue of paths over blobs named by their hash."""
