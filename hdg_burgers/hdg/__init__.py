"""The paper's scheme: its forms, the elimination of q, and the mass."""
