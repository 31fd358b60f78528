"""The report of a sweep: one self-contained HTML page, and its figures as files."""
