"""`python -m drcox` is the `drcox` command."""

import sys

from drcox.cli import main

sys.exit(main())
