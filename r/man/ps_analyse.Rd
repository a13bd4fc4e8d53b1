\name{ps_analyse}
\alias{ps_analyse}
\title{Analyse a trial under its design}
\description{
Tests, intervals and estimates, each with whether it is valid under the design.
}
\usage{
ps_analyse(design, data, ...)
}
\arguments{
  \item{design}{A design, such as \code{"crdp:T=75"}.}
  \item{data}{A data frame with a row a patient, in order of allocation, and the columns
    \code{patient}, \code{arm} and \code{outcome}; or a file's path. A factor counts as its labels, and
    the order of its levels does not name the control: \code{control} does.}
  \item{\dots}{The command's other options, by name.}
}
\value{
A data frame with a row for each test, interval and estimate, and its \code{validity}.
The attribute \code{details} has the command's whole answer: read its \code{doubts} and \code{notes}.
}
\seealso{\link{policystore}}
\examples{
\dontrun{
found <- ps_analyse("crdp:T=75", patients, control = "Placebo", success = "Alive")
attr(found, "details")$notes
}
}
