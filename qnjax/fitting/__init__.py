"""From an event log to a model, and how far the log bears that model out."""
