"""Convection, with the reaction and the source, as an explicit operator."""
