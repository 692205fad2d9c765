"""The problem and the method, as the user states them."""

from hdg_burgers.support.environment import require_dolfinx

# Unpickling comes here first, and not through the package's public names.
require_dolfinx()
