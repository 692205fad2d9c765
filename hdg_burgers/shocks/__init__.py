"""Finding shocks and capturing them: the sensor, artificial viscosity and the limiter."""
