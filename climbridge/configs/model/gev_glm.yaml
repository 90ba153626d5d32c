# Location linear in the predictors; constant scale.
defaults: [gev_vglm, _self_]

scale: "1"
