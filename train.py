"""Train miners and bidders, and say whether deviating pays. The same as `dpp-gym train`."""

import sys

from dpp_gym.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
