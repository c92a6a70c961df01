"""Limited room, patience, blocking and closed classes: drawn networks, the fit, accuracy and speed."""
