"""What the boundary adds to the convection: inflow, open sides and walls."""
