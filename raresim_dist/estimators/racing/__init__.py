"""The race by which `auto` chooses: its entrants, and the weighing of their pilots against each other."""
