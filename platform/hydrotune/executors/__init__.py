"""Where jobs run: in this process, in forks of it, or on Ray."""
