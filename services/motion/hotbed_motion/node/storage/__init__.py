"""The node's own files: its roots and its cache of G-code."""
