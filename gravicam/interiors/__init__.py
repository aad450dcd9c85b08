"""From a field and a shape to what lies inside, after Konopliv et al. (2011), sections 5 and 6."""
