"""The routes of /v1/trials. Identifiers travel in bodies, so that no access log holds them."""

from policystore.web.api import blinding, patients, steering, viewing

ROUTERS = [each.router for each in (viewing, patients, steering, blinding)]
