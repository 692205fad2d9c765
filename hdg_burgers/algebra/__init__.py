"""Dense and sparse linear algebra, on arrays laid out in lanes."""
