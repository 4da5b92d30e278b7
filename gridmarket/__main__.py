"""`python -m gridmarket`."""

import sys

from gridmarket.cli import main

if __name__ == "__main__":
    sys.exit(main())
