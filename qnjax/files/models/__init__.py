"""Models to and from files: documents, workbooks and folders of tables."""
