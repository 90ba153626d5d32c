# Quantile mapping with gamma distributions for rain.
defaults: [qm, _self_]

distribution: gamma_gamma
