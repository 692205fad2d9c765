"""Numbers and functions made from a state."""

from hdg_burgers.support.environment import require_dolfinx

# Unpickling a solution comes here first, and not through the package's public names.
require_dolfinx()
