# A coarsened copy of the reference plays the model. Adds skill in the tails, and tests of significance.
name: perfect_model
factor: 4  # cells to average along each side; null if data.historical is such a copy already
truths: []  # the files of each future member; by default the demo's futures, or the test period
models: []  # with factor=null, each member's coarsened files
