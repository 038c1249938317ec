"""`python -m whyview`."""

import sys

from whyview.cli import main

if __name__ == "__main__":
    sys.exit(main())
