"""The parts of `farm_week.py`: a workload, a farm on a virtual clock, and a bound."""
