"""What a receiver keeps, in SQLite."""
