"""What design values are made from: a reference's annual maxima, many models' runs, and their global warming."""
