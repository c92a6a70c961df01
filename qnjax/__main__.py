"""`python -m qnjax` is the command line."""

from qnjax.cli import main

main()
