# A coarsened copy of the reference plays the model. Adds skill in the tails, and tests of significance.

name: perfect_model
# The cells that are averaged along each side. Give null if data.historical is such a copy already.
factor: 4
# The reference's files for each future member. By default these are the demo's futures, or the test period.
truths: []
# With factor=null, each member's coarsened files.
models: []
