"""`python -m roofjax`."""

from roofjax.cli import main

if __name__ == "__main__":
    main()
