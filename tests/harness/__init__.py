"""Real parts for tests to run against: a bus, and the whole stack."""
