"""The parts of `cross_entropy`: densities, how they are fitted, and the pilots that find points to fit them to."""
