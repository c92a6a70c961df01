"""The approximations, as method objects made of replaceable rules, and `evaluate`."""
