# Writes the files in r_saved/ from simulated data. It needs an R that has CCAGFA:
#   Rscript tests/files/make_r_saved.R tests/files/r_saved
library(CCAGFA)
setwd(commandArgs(trailingOnly = TRUE)[1])

set.seed(1)
N <- 24
Z <- matrix(rnorm(N * 3), N)
group <- function(features, active) {
  W <- matrix(rnorm(length(features) * 3), 3) * active
  Y <- Z %*% W + 0.3 * matrix(rnorm(N * length(features)), N)
  dimnames(Y) <- list(sprintf("%03d", 1:N), features)
  sweep(Y, 2, colMeans(Y))
}
Y <- list(
  genes = group(c("\u03b2-actin", "=1+1", "g 3", "g4", "g5"), c(1, 1, 0)),
  lipids = group(paste0("l", 1:4), c(1, 0, 1)),
  scores = group(paste0("s", 1:3), c(1, 0, 0))
)
saveRDS(Y, "groups.rds")

fit <- function(K, ..., data = Y) {
  set.seed(2)
  GFA(data, K, modifyList(getDefaultOpts(), list(verbose = 0, iter.max = 60, ...)))
}
models <- list(
  full = fit(4),
  low_rank = fit(4, R = 1),
  rank_zero = fit(4, R = 0),
  low_mem = fit(4, low.mem = TRUE),
  trimmed = GFAtrim(fit(5, dropK = FALSE), 0.05),
  low_rank_trimmed = GFAtrim(fit(5, R = 1, dropK = FALSE), 0.05),
  one_factor = fit(1, rotate = FALSE),
  unnamed = fit(4, data = unname(lapply(Y, unname)))
)
saveRDS(models$full, "model.rds")
save(models, Y, fit, N, file = "workspace.RData", compress = "xz")

# Each model's prediction of the last group, without the noise that GFApred adds.
predictions <- lapply(models, function(model) {
  model$addednoise <- 0
  unname(GFApred(c(1, 1, 0), Y, model)$Y[[3]])
})
saveRDS(predictions, "predictions.rds")

# The ways in which R users hold tables.
small <- matrix(c(1.5, NA, 3, 4, 5, 6.25), 3, dimnames = list(c("007", "b", "c"), c("x", "y")))
latin1 <- small
colnames(latin1)[1] <- iconv("caf\u00e9", "UTF-8", "latin1")
setClass("dgCMatrix", representation( # the slots of the Matrix package's class, without the package
  i = "integer", p = "integer", x = "numeric", Dim = "integer", Dimnames = "list"
))
tables <- list(
  matrix = small,
  row_names = as.data.frame(small),
  text_column = data.frame(who = rownames(small), small, row.names = NULL),
  factor_column = data.frame(small, sample = factor(rownames(small)), row.names = NULL),
  sparse = new("dgCMatrix",
    i = c(0:2, 0:2), p = c(0L, 3L, 6L), x = c(small), Dim = dim(small), Dimnames = dimnames(small)
  ),
  latin1 = latin1,
  counts = data.frame(x = 1:3, y = c(TRUE, NA, FALSE)),
  subset = data.frame(x = c(1.5, 2.5, 3.5), y = 4:6)[c(3, 1), ],
  vector = c(a = 1, b = 2),
  with_factor = data.frame(small, dose = factor(c(10, 20, 10))),
  with_date = data.frame(small, day = as.Date("2020-01-01") + 0:2),
  text_matrix = matrix(letters[1:4], 2)
)
saveRDS(tables, "tables.rds", compress = "bzip2")
first <- small
second <- as.data.frame(small * 2)
save(first, second, N, file = "two_tables.rda", ascii = TRUE)
