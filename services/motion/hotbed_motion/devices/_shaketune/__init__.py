"""The parts of [shaketune]."""
