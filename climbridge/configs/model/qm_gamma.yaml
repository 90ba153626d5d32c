# Quantile mapping with gamma distributions for rain.

defaults: [qm, _self_]

# The distributions of wet days: both `empirical`, both gamma (`gamma_gamma`), or gamma for the reference alone
# (`empirical_gamma`).
distribution: gamma_gamma
