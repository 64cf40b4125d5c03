"""Inputs that run G-code: buttons and filament sensors."""
