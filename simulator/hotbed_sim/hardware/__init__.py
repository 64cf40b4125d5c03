"""What the boards are wired to: motors, switches, heaters and chips. It knows no protocol."""
