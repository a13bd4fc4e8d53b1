\name{ps_sql}
\alias{ps_sql}
\title{Query the store}
\description{
A read-only query on the views \code{policies}, \code{results}, \code{plans} and \code{jobs}.
}
\usage{
ps_sql(query, ...)
}
\arguments{
  \item{query}{One SQL statement.}
  \item{\dots}{The command's other options, by name.}
}
\value{
A data frame, which has no columns if there are no rows.
}
\seealso{\link{policystore}}
\examples{
\dontrun{
ps_sql("select design, reject from results where theta_b = 0.7")
}
}
