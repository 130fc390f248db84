"""Search spaces: the parameters that a search may vary, their ranges and their conditions."""
