\name{ps_report}
\alias{ps_report}
\title{Write a page that compares designs}
\description{
One self-contained HTML file, with figures and tables.
}
\usage{
ps_report(designs, theta = NULL, file, ...)
}
\arguments{
  \item{designs}{Up to eight.}
  \item{\dots}{The command's other options, by name.}
  \item{file}{The page to write.}
  \item{theta}{Each arm's true rate, the control's first; or several scenarios, as a list or the rows of a
    matrix. For normal outcomes give \code{mean} and \code{sd} in its place.
    A data frame has the columns \code{theta_a}, \code{theta_b}, ...}
}
\value{
Invisibly, a list of the \code{file}, any \code{figures}, the \code{designs} and the \code{command}.
}
\seealso{\link{policystore}}
\examples{
\dontrun{
ps_report(c("crdp:T=75", "dp:T=75"), theta = c(0.3, 0.6), file = "report.html")
}
}
