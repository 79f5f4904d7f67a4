"""What `neurvec.jax` and `neurvec.torch` share."""
