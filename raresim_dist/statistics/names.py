"""Names of outputs that a display looks for. This file imports nothing, since `raresim status` must start at once."""

ELASTICITY_OF = "elasticity of "  # before the key of an argument, in the name of an output
