# The coarse maxima themselves, interpolated as Berthier does, and a GEV for each fine cell.

defaults: [gev_interpolation, _self_]

# The spline: `bilinear`, `bicubic` or `quintic`.
method: quintic
# Interpolate the coarse `parameters`, or each block's coarse `maxima`, to which each fine cell is then fitted.
of: maxima
