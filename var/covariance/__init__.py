"""The parts of U in B = U Uᵀ: static, maps, classes and the ensemble."""
