"""Event logs: made-up offices, and how well the models fitted to logs predict."""
