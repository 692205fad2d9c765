"""The observers of a run: progress, frames, history, pictures and checkpoints."""
