"""Questions about the best design: its variables, its objective and its constraints."""
