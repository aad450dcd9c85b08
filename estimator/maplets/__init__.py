"""Stereo-photoclinometry: maplets of height and albedo, as in Mastrodemos et al. (2012), section 4.2."""
