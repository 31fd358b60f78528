"""Users' expressions and Python: compiling them, telling when they have changed, and keeping slow calls' values."""
