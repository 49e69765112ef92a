"""Lets `python -m pidfpga.cli` run the command."""

import sys

from .main import main

sys.exit(main())
