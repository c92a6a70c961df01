"""Where results go: a DataFrame, a labelled array or a folder."""
