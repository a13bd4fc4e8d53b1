"""The HTTP API and the web pages, a thin layer over `trials` that decides who may see what."""
