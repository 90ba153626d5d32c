# Rscript mgcv.R train.csv places.csv out.csv TERMS: a GEV whose location and log scale have those terms.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
terms <- arguments[4]
formulas <- list(as.formula(paste("y ~", terms)), as.formula(paste("~", terms)), ~1)
fit <- gam(formulas, family = gevlss(), data = read.csv(arguments[1]), method = "REML")
found <- predict(fit, read.csv(arguments[2]), type = "response")
write.csv(data.frame(loc = found[, 1], scale = exp(found[, 2]), shape = found[, 3]), arguments[3], row.names = FALSE)
