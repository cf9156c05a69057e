"""After a fit: plan a trial, run it, and watch it or a deployment."""
