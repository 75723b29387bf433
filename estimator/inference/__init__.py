"""From a posterior density to its mode and to draws from it."""
