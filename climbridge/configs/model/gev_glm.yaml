# Location linear in the predictors; constant scale.

defaults: [gev_vglm, _self_]

# The formula of the log of the scale. With "1" it is constant.
scale: "1"
