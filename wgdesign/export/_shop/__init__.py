"""What the machine shop gets: the solids, the drawing and the outline for CAM."""
