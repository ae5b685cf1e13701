"""`fit.forecast`: how many units of a fleet will fail, and within what bounds."""
