"""G-code that the config defines: macros and timers."""
