"""What every stage works on: a table, its cells and the words of its header."""
