"""``python -m jaxqror``."""

import sys

from jaxqror.commands.main import main

if __name__ == "__main__":
    sys.exit(main())
