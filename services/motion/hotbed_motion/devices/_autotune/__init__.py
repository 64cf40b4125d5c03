"""The parts of [autotune_tmc]."""
