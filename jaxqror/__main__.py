"""``python -m jaxqror``."""

import sys

from jaxqror.cli import main

if __name__ == "__main__":
    sys.exit(main())
