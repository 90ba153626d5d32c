# @package _global_
# Berthier's tables 5 to 7: CRPS by split for the GLM, the VGAM, that work's networks and a real U-Net.
defaults:
  - override /model: gev_unet

data:
  split: region
compare:
  - gev_glm
  - gev_vgam
  - gev_mlp_report
  - gev_unet_report
