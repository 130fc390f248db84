"""A user's own objective: loading it, knowing it again, carrying it to workers, calling it."""
