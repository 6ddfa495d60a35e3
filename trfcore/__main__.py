"""`python -m trfcore` is the `trf` command."""

from trfcore.cli.app import main

if __name__ == "__main__":
    main()
