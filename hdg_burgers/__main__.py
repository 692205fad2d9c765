"""python -m hdg_burgers."""

import sys

from hdg_burgers.cli import main

sys.exit(main())
