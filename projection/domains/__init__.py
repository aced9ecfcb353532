"""Where the equations must hold, and the coordinates in which functions are approximated there."""
