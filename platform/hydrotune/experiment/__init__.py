"""What the user asked for: its schema, YAML, shipped names and spaces. It runs nothing."""
