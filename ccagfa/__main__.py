"""`python -m ccagfa`."""

import sys

from ccagfa._cli import main

if __name__ == "__main__":
    sys.exit(main())
