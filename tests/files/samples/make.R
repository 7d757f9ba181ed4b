# Writes the files of this folder: Rscript make.R. It needs the packages haven, tibble and bit64.
policies <- data.frame(
  zone = factor(c("Zürich", "b", NA, "b")),
  band = factor(c("low", "high", "mid", "low"), levels = c("low", "mid", "high"), ordered = TRUE),
  code = c("007", "5\" rim", NA, "a b"),
  claims = c(0L, 1L, NA, 3L),
  exposure = c(0, 1.5, NA, 1e5),
  day = as.Date("2024-01-31") + c(0, 1, NA, 2)
)
costs <- data.frame(zone = "b", amount = 250.5)
rate <- function(x) x + 1
save(policies, costs, rate, file = "workspace.RData")
save(policies, file = "bzip2.rda", compress = "bzip2")
save(policies, file = "xz_version_2.rda", compress = "xz", version = 2)
saveRDS(policies, "unpacked.rds", compress = FALSE)
saveRDS(tibble::as_tibble(policies), "tibble.rds")
saveRDS(list(policies = policies, costs = costs), "list.rds")
saveRDS(1:3, "vector.rds")

odd <- data.frame(
  row = 1:2,
  deferred = as.character(c(7L, NA)),
  flag = c(TRUE, NA),
  long = bit64::as.integer64(c("12345678901234567", NA)),
  midnight = as.POSIXct(c("2024-01-31", NA), tz = "Europe/Paris"),
  latin1 = iconv(c("Zürich", NA), "UTF-8", "latin1"),
  with_na = addNA(factor(c("a", NA)))
)
odd$nested <- list(1, 2:3)
saveRDS(odd, "odd_columns.rds")

plain <- transform(policies, zone = as.character(zone), band = as.character(band))
haven::write_sas(plain, "policies.sas7bdat")
haven::write_xpt(plain, "version_5.xpt", version = 5, name = "policies")
haven::write_xpt(plain, "version_8.xpt", version = 8, name = "policies")
haven::write_xpt(costs, "costs.xpt", version = 5, name = "costs")
