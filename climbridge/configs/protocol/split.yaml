# Train on data.train and test on data.test.

name: split
