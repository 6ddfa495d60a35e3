"""`python -m trfcore` is the `trf` command."""

from trfcore.cli.app import main

main()
