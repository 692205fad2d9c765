"""The discretisation in space: spaces, forms, data and the equations of one stage."""
