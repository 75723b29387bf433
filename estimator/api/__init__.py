"""The public functions. `estimator` exports them, and the command line calls them."""
