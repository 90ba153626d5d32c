# Table 4 of Berthier's report.
defaults: [gev_unet, _self_]

architecture: report
width: 20
levels: [0.25, 0.75]
shape: fixed
learning_rate: 1.0e-3
