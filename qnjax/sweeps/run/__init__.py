"""Running that program: on threads, devices and clusters."""
