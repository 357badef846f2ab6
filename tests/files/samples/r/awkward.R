# Compact vectors, each beside the plain copy that R makes of it.
numbers <- c(1e5, 123456, 0.1 + 0.2, 1 / 3, 1234567890123457, 1e-4, 0.00012, -2.5, Inf, NA)
compact <- data.frame(
  text = as.character(numbers),
  whole = as.character(c(100000L, NA, 1:8)),
  down = 3:-6,
  sorted = sort(c(3, 1, 2, 9, 8, 7, 4, 5, 6, 0))
)
compact$plain_text <- ifelse(is.na(numbers), NA, paste0(numbers))

long <- data.frame(id = bit64::as.integer64(c("202401010000000001", "202401010000000002", NA, "-9")))

times <- data.frame(
  utc = as.POSIXct("2020-01-01 00:30", tz = "UTC"),
  local = .POSIXct(1800, tz = ""),
  span = hms::hms(hours = 7, minutes = 45)
)
times$clock <- structure(27900L, class = "ITime")

path <- tempfile()
health <- haven::labelled(c(2, 1, 3), c(Poor = 1, Fair = 2, Good = 3, Refused = haven::tagged_na("a")))
haven::write_dta(data.frame(age = c(30, 41, 52), health = health), path, version = 12)
stata <- foreign::read.dta(path, convert.factors = FALSE)
narrowed <- stata
narrowed$age <- NULL

smokes <- haven::labelled(c(1, 0, 0), c(No = 0, Yes = 1))
haven::write_dta(data.frame(smokes = smokes, drinks = smokes), path, version = 12)
recoded <- foreign::read.dta(path)
recoded$drinks <- as.integer(recoded$drinks)

health <- haven::labelled(c(2, 1, 3), c(Poor = 1, Fair = 2, Good = 3))
haven::write_sav(data.frame(health = health), path)
spss <- foreign::read.spss(path, use.value.labels = FALSE, to.data.frame = TRUE)

# What else a workspace may hold. The last data frame shows that the parser kept its place.
others <- list(
  bytes = c(a = as.raw(1)),
  weak = rlang::new_weakref(globalenv()),
  package = as.environment("package:stats"),
  base = base::nchar,
  compiled = compiler::cmpfun(function(x) if (x > 1) x + 1 else as.raw(2)),
  model = glm(age ~ health, data = stata)
)
many <- paste0("x", 1:1200)
for (name in many) assign(name, 1)
last <- data.frame(y = factor(c("b", "a")))
frames <- c("compact", "long", "times", "stata", "narrowed", "recoded", "spss")
save(list = c(frames, "others", many, "last"), file = "awkward.RData")
