"""A solution with two derivatives: a positive envelope, which steers walks, times a spline that fits the equation."""
