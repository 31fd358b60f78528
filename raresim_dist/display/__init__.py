"""Numbers as short texts and on axes, for a `Result` and for the reports alike."""
