"""The base of every device, for any firmware: Machine, Device and G-code."""
