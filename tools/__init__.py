"""Tools for working on raresim. They are no part of the package."""
