# Times CCAGFA's GFA for benchmarks/processes.py.
# Arguments: the cap on iterations, the limit in seconds, the seconds to fill with repeats, folders.
arguments <- commandArgs(trailingOnly = TRUE)
max_iter <- as.numeric(arguments[1])
limit <- as.numeric(arguments[2])
fill <- as.numeric(arguments[3])
suppressMessages(library(CCAGFA))

timed_fit <- function(Y, K, opts) {
  set.seed(1)
  start <- Sys.time()
  elapsed <- function() as.numeric(Sys.time() - start, units = "secs")
  on.exit(setTimeLimit())
  setTimeLimit(elapsed = limit)
  capture.output(model <- tryCatch(GFA(Y, K, opts), error = function(e) {
    if (elapsed() < limit) stop(e)
  }))
  list(model = model, seconds = elapsed())
}

peak_kb <- function() {
  if (!file.exists("/proc/self/status")) return(NaN)
  as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)))
}

warm <- FALSE
for (folder in arguments[-(1:3)]) {
  shape <- scan(file.path(folder, "shape.txt"), quiet = TRUE)  # N, K, rank or -1, then the sizes
  N <- shape[1]
  input <- file(file.path(folder, "train.bin"), "rb")
  Y <- lapply(shape[-(1:3)], function(D) matrix(readBin(input, "double", N * D), N, D))
  close(input)
  opts <- modifyList(getDefaultOpts(), list(verbose = 0, iter.max = max_iter))
  if (shape[3] >= 0) opts$R <- shape[3]

  fit <- timed_fit(Y, shape[2], opts)
  if (is.null(fit$model)) quit(status = 14)
  peak <- peak_kb()
  seconds <- if (warm || fit$seconds > 3) fit$seconds else c()
  while (sum(seconds) <= fill) seconds <- c(seconds, timed_fit(Y, shape[2], opts)$seconds)
  warm <- TRUE

  model <- fit$model
  head <- c(median(seconds), peak, model$iter, model$K, tail(model$cost, 1))
  values <- c(head, model$tau, unlist(model$W), unlist(model$WW))
  writeBin(as.double(values), file.path(folder, "r.bin"))
}
