"""The gravity of a shape: exact, as a spherical series, and as an ellipsoidal one."""
