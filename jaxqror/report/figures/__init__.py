"""The figures. `jaxqror.plots` lists the public ones."""
