"""A discrete-event simulator for the models that the methods approximate."""
