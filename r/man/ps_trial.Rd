\name{ps_trial}
\alias{ps_trial}
\title{Run a live trial}
\description{
Any command of \code{policystore trial}. Like the command line, it unblinds its user.
}
\usage{
ps_trial(.command, ...)
}
\arguments{
  \item{.command}{Such as \code{"start"}, \code{"allocate"}, \code{"record"}, \code{"verify"}, \code{"status"},
    \code{"patients"}, \code{"audit"} or \code{"analyse"}.}
  \item{\dots}{Its arguments without names, and its options by name. A data frame stands for a file to
    read. Give identifiers as text, or 007 becomes 7.}
}
\value{
A data frame: one row, or one for each thing listed, and no columns if nothing is. That of \code{"analyse"} is as from
\code{\link{ps_analyse}}. An audit that fails is an error.
}
\seealso{\link{policystore}}
\examples{
\dontrun{
ps_trial("create", "demo", "crdp:T=75", arms = c("Control", "Drug"))
ps_trial("allocate", "demo", "001")$arm
ps_trial("record", "demo", "001", "success")
}
}
