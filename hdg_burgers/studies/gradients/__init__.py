"""Solutions as differentiable functions of their inputs."""
