# The default: transport, refined by a network.
defaults: [transport, _self_]

_target_: climbridge.training.UNIT
seed: ${seed}  # of weights and batches
