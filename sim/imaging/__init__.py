"""From the ground to the numbers in a frame: reflectance, rendering and the detector."""
