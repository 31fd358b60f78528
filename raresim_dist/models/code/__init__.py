"""Users' own Python: telling when it has changed, compiling it, and keeping the values of slow calls."""
