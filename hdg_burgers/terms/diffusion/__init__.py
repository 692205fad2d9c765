"""The term ∇·(ν∇u), as a hybridised operator and as an explicit one."""
