"""`python -m kp_pinns.study` is the command `kp-pinns`."""

import sys

from kp_pinns.study.cli import main

if __name__ == "__main__":
    sys.exit(main())
