"""Linear operators, each with its exact adjoint. B = U Uᵀ is a chain of them."""
