"""Steps that draw latent utilities, or a simulator's uniforms."""
