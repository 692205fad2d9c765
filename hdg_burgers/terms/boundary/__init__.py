"""The boundary's terms in the convection: inflow, open sides and walls."""
