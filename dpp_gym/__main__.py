"""`python -m dpp_gym` is `dpp-gym`."""

import sys

from dpp_gym.cli import main

if __name__ == "__main__":
    sys.exit(main())
