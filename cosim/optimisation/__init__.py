"""Joins the solvers of `cosim_controllers` to a system. Nothing else calls them."""
