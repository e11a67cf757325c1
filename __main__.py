"""`python -m pixelyard` is the `pixelyard` command."""

import sys

from pixelyard.tools.cli import main

if __name__ == "__main__":
    sys.exit(main())
