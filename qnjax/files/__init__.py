"""Reading and writing: models, studies, tables and traces."""
