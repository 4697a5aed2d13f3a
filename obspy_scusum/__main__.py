"""`python -m obspy_scusum` is the `scusum` command."""

from obspy_scusum.cli import main

if __name__ == "__main__":
    main()
