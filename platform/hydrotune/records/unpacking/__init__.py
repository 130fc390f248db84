"""From a path to bytes, and to text."""
