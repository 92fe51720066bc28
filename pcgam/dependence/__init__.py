"""How the rows' noise is tied together. Each kind is a `Dependence`."""
