"""The model: its schema, its static structure, its traced numbers, and the flows that follow from them."""
