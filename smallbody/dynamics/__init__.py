"""Forces on a spacecraft, its trajectory, and how that trajectory depends on everything else."""
