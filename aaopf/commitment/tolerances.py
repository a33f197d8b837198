"""The planner's tolerances. Each is a share, so a plan scales with the load and the currency."""

EXACT = 1e-5  # the gap where the commitment is given, so that the problem is convex

# Of the gap. A few coarse errors and several fine ones fit into it together.
COARSE = 0.25  # a MILP's own gap, the cost of a local repair, the master's error in the cost
FINE = 0.05  # a broken tangent or loss cut, a repair's margin, the rise of a flat relaxation

MINOR = 0.05  # of a cut's largest weight: a device with less hardly helps

# Of the peak demand
TRACE = 1e-8  # what an LP leaves of zero
SHORTFALL = 1e-5  # the least that is worth starting any unit for
LEEWAY = 1e-4  # where every plan sheds, so much more than the least is as good
