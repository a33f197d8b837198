"""Write a Pyomo instance for GAMS: as a model in a .gms file, or as data in a GDX file."""
