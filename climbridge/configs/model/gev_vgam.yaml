# Penalised splines for location and log scale.
defaults: [gev_vglm, _self_]

location: s(*)
scale: s(*)
