# Penalised splines for location and log scale.

defaults: [gev_vglm, _self_]

# The location's formula, such as "lon + s(elevation) + s(lon:lat)", or the name of one from Berthier's table 1.
location: s(*)
# The formula of the log of the scale. With "1" it is constant.
scale: s(*)
