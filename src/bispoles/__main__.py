"""`python -m bispoles`."""

from bispoles.cli import main

main()
