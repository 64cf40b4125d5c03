"""What a G-code file says of itself."""
