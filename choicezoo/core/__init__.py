"""What a model is: a design, parameters, equations, and a plan of inference."""
