"""For the statistician: choosing a design, reporting on it, and analysing the finished trial."""
