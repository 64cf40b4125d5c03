"""The parts that devices share. Each folder imports only those below it in pyproject.toml."""
