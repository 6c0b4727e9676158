"""Stage 6: the design as files for CAD, the machine shop and other solvers."""
