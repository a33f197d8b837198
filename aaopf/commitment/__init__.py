"""Choose a day's commitment and bands, by a Benders decomposition whose subproblem is the OPF."""
