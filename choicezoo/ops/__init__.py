"""PyTensor ops: choice probabilities and their gradients, on numba kernels."""
