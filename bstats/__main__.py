"""``python -m bstats``."""

from bstats.cli.main import main

if __name__ == "__main__":
    main()
