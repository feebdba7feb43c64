"""`python -m qnetfw`."""

from qnetfw.cli.app import main

main()
