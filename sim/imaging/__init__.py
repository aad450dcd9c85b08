"""From the ground to the counts in a frame: reflectance, rendering and the detector.

`tiles` picks the ground in view, and `facets` cuts it into triangles about a pixel wide. `drawing` lights their
vertices by `photometry` and `shadows`, `rays` samples them several times in each pixel, and `detector` turns that I/F
into counts. `render` runs the steps up to I/F.

The Sun is a point and no light is scattered, so shadows are black and sharp. There is no blooming. Crests
finer than a triangle are drawn slightly low, which shifts oblique views by hundredths of a pixel.
"""
