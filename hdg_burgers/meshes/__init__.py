"""Making, reading and measuring meshes."""
