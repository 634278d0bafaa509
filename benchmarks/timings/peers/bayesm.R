# The hierarchical logit under bayesm's rhierMnlRwMixture, with one component and default priors.
# Usage: Rscript bayesm.R FOLDER SEED SWEEPS. See ../speed.py for the files in FOLDER.
suppressMessages(library(bayesm))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
sweeps <- as.integer(arguments[3])
set.seed(as.integer(arguments[2]))

cells <- read.csv(file.path(folder, "cells.csv"), check.names = FALSE)
terms <- names(cells)[-(1:3)]
J <- length(unique(cells$alternative))
households <- lapply(split(cells, cells$household), function(own) {
  list(y = own$alternative[own$chosen == 1] + 1, X = as.matrix(own[terms]))
})

seconds <- system.time(invisible(capture.output(
  result <- rhierMnlRwMixture(
    Data = list(p = J, lgtdata = unname(households)),
    Prior = list(ncomp = 1),
    Mcmc = list(R = sweeps, keep = 20, nprint = 0)
  )
)))[["elapsed"]]

draws <- t(sapply(result$nmix$compdraw, function(draw) {
  c(draw[[1]]$mu, sqrt(colSums(solve(draw[[1]]$rooti)^2)))
}))
colnames(draws) <- c(sprintf("utility[%s]", terms), sprintf("utility_sd[%s]", terms))
write.csv(draws[-seq_len(nrow(draws) %/% 10), ], file.path(folder, "draws.csv"), row.names = FALSE)
writeLines(sprintf('{"seconds": %f, "compilation": 0}', seconds), file.path(folder, "times.json"))
