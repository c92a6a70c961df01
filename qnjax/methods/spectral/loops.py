from qnjax.linalg.loops import close  # noqa: F401
