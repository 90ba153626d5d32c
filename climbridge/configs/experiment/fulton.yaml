# @package _global_
# Fulton and Clarke's four figures, from a narrow network on the demo. experiment=fulton_monsoon is the real size.
defaults:
  - override /model: unit_paper

model:
  width: 16
  steps: 3000
compare: ["qm tail=clamp wet_threshold=null"]
report:
  ssim_library: all
