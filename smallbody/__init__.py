"""What the simulator and the estimator share: gravity, rotation, forces, camera, time, file formats."""
