"""The bus contract: subjects, typed messages, errors, and the kit that serves and calls them."""
