\name{policystore-package}
\alias{policystore-package}
\alias{policystore}
\docType{package}
\title{Design and run response-adaptive clinical trials}
\description{
Each function runs the command \command{policystore}, and gives its answer as a data frame.
}
\section{The command}{
It must be on the \env{PATH}, or be named by \code{options(policystore.command = )}. To install it,
run \command{python3 -m venv .venv && .venv/bin/pip install .} in a clone of the repository.
\code{Sys.setenv(POLICYSTORE_HOME = )} chooses the store.
}
\section{Options}{
An option of the command is an argument of the same name, with \code{_} for \code{-}. A flag is
\code{TRUE}, and a list gives an option several times. Text reaches the command as it is.
}
\section{Conditions}{
A refusal is an error of class \code{policystore_error}, and also \code{policystore_input_error} if the
input was at fault. Warnings have the class \code{policystore_warning}.
}
