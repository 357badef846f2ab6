d <- data.frame(
  y = factor(c("lo", "hi", "mid", NA), c("lo", "mid", "hi"), ordered = TRUE),
  group = factor(c("b", "Ä", "b", "b"), c("b", "Ä")),
  id = 1:4,
  town = c("Płock", NA, iconv("Orléans", "UTF-8", "latin1"), "NA"),
  flag = c(TRUE, NA, FALSE, TRUE),
  day = as.Date("2020-01-01") + 0:3,
  wait = as.difftime(c(25, 1, 2, NA), units = "hours")
)
d$nested <- list(1, 2, 3, 4)
d$health <- structure(
  c(2, 1, 9, 1), labels = c(Bad = 1, Good = 2, Refused = 9), label = "How is your health?", na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
f <- function(x) x
other <- data.frame(a = 1:2)
save(f, d, other, file = "from_r.rda")
