"""Measuring the bed, by probe or by hand, and the maths of levelling it."""
