"""What the user states."""

from hdg_burgers.support.environment import require_dolfinx

# Unpickling comes here first, and not through the package's public names.
require_dolfinx()
